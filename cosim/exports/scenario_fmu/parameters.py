"""Which named parameters an importer can set, and their way into the blocks and sources as C."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from evcosim.fmus.codegen.templating import c_double
from evcosim.fmus.errors import InputError
from evcosim.loading.scenario import Scenario
from evcosim.system.operators import OPERATORS
from evcosim.system.resolved import System
from evcosim.system.terms import Known, Op, Term, free_parameter, is_parametric


@dataclass
class Parametrised:
    system: System
    """With a `free_parameter` for each of the `free` ones."""
    free: list[str] = field(default_factory=list)
    frozen: list[str] = field(default_factory=list)
    """They decide something that is fixed on export, such as a size, a file or a time."""
    derived: list[str] = field(default_factory=list)
    """They follow from free ones."""


def parametrise(scenario: Scenario, fixed: System) -> Parametrised:
    """Try each in turn: wherever the scenario needs a plain number, loading it refuses a free parameter."""
    found, settings = Parametrised(fixed), dict(fixed.settings)
    for name, value in fixed.parameters.items():
        if is_parametric(found.system.parameters[name]):
            found.derived.append(name)
            continue
        try:
            trial = isinstance(value, int | float) and scenario.system(
                fixed.variant, settings | {name: free_parameter(name)}
            )
        except InputError:
            trial = False
        if trial and (list(trial.blocks), trial.notes) == (list(fixed.blocks), fixed.notes):
            found.system, settings[name] = trial, free_parameter(name)
            found.free.append(name)
        else:
            found.frozen.append(name)
    return found


class Formulas:
    """Terms of the free parameters as C statements, in which the parameters are `p[name]`."""

    def __init__(self, terms: Iterable[Term]) -> None:
        self.statements: list[str] = []
        self.parameters: dict[str, None] = {}
        self._locals: dict[Op, str] = {}
        self.results = [self._value(term) for term in terms]

    def _value(self, term: Term) -> str:
        match term:
            case Op("parameter", (Known(name),)):
                self.parameters[name] = None
                return f"p[parameter_{name}]"
            case Op(name, arguments):
                if term not in self._locals:
                    operands = dict(zip("abc", map(self._value, arguments), strict=False))
                    formula = re.sub(r"\b[abc]\b", lambda letter: operands[letter[0]], OPERATORS[name].c)
                    self._locals[term] = f"t{len(self._locals)}"
                    self.statements.append(f"const double {self._locals[term]} = {formula};")
                return self._locals[term]
        assert isinstance(term, float)
        return f"({c_double(term)})"
