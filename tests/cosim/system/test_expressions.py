import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evcosim import InputError
from evcosim.system.evaluation import evaluate
from evcosim.system.expressions import Scope, as_term, interpret
from evcosim.system.terms import Signal, varies

TIME = np.array([0.0, 1, 2, 4, 8])
RECORDING = {"time": TIME, "x": np.array([1.0, 3, 3, -1, 7])}
SCOPE = Scope({name: Signal(name) for name in RECORDING}, {"mode": "eco", "table": [10, 20, 30]}, over_time=True)


def value_of(text):
    return evaluate(as_term(interpret(text, SCOPE)), RECORDING)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("= kelvin(25)", 298.15),
        ("celsius(300)", 26.85),
        ("1 < 2 <= 2 and not 0", 1),
        ("5 if mode == 'eco' else 6", 5),
        ("table[1 + 1] + max(table) + min(table * 2)", 70),
        ("round(2.5) + clip(9, 0, 1)", 4),
        ("1 / 0", math.inf),
        ("9 ** 9 ** 9 ** 9", math.inf),
        ("final(x)", 7),
        ("initial(x, where=time > 1.5)", 3),
        ("max(x, where=time < 5) + min(x)", 2),
        ("integral(x)", np.trapezoid(RECORDING["x"], TIME)),
        ("final(cumulative(x))", np.trapezoid(RECORDING["x"], TIME)),
        ("mean(time)", 4),
        ("mean(x, where=1 <= time < 4)", 3),
        ("rms(2 + 0 * x)", 2),
        ("at(x, 6)", 3),
        ("time_of(x < 0)", 4),
        ("duration(x == 3)", 3),
        ("max(abs(x - mean(x)))", 7 - 19 / 8),
        ("at(x, time - 1)", [1, 1, 3, 1, 5]),
        ("at(x, -1 + time - 1)", [1, 1, 1, 3, 3]),
        ("at(x, time + 1)", [3, 3, 1, 1, 7]),
        ("at(x, 8 - time)", [7, 5, 3, -1, 1]),
        ("at(time, x)", [1, 3, 3, 0, 7]),
        ("at(x, time_of(x < 0) + 1)", 1),
        ("max(x, where=time < time_of(x < 0))", 3),
        ("rate(x)", [0, 2, 0, -2, 2]),
        ("rate(x, 4)", [0, 0.5, 0.5, -0.5, 2]),
        ("count(x > 2)", 2),
        ("count(x < 2)", 2),
        ("count(x < 2, where=time > 0)", 1),
    ],
)
def test_values(text, expected):
    assert value_of(text) == pytest.approx(expected)


def test_a_function_of_a_varying_moment_varies():
    assert [varies(as_term(interpret(text, SCOPE))) for text in ("at(x, time - 1)", "at(x, final(x))")] == [True, False]


@pytest.mark.parametrize("text", ["time_of(x > 99)", "max(x, where=time > 99)", "mean(x, where=false)"])
def test_what_never_happens_is_nan(text):
    assert math.isnan(value_of(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "unknown function"),
        ("x.__class__", "unknown name"),
        ("(1).real", "is not allowed"),
        ("[a for a in table]", "is not allowed"),
        ("lambda: 0", "is not allowed"),
        ("mode * 99", "expected a number"),
        ("2 ^ 3", r"write a power as \*\*"),
        ("table[0]", "count from 1 to 3"),
        ("table + [1, 2]", "different sizes"),
        ("meen(x)", "did you mean 'mean'"),
        ("mean(x, were=1)", "takes no 'were='"),
        ("at(x)", "takes 2 arguments"),
        ("rate(x, x)", "positive number of seconds, not a signal"),
        ("rate(x, 0)", "positive number of seconds, not 0"),
        ("table[x]", "not a signal"),
        ("1 +", "cannot read the expression"),
        ("-" * 500 + "1", "nested more than"),
        ("9" * 400, "too large"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        value_of(text)


ARITHMETIC = st.recursive(
    st.floats(-100, 100).map(lambda number: f"({number!r})"),
    lambda inner: st.builds("({} {} {})".format, inner, st.sampled_from(["+", "-", "*", "<", ">=", "=="]), inner),
    max_leaves=12,
)


@settings(derandomize=True, database=None)
@given(ARITHMETIC)
def test_arithmetic_is_python_s(text):
    assert value_of(text) == eval(text)
