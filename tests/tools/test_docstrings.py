"""Everything public says what it is, and explains each of its arguments."""

import inspect
from enum import Enum

import pytest

import evcosim
from evcosim.controllers.solvers.terms import Terms
from evcosim.tools.benchmarks import bench
from evcosim.tools.papers import reproduce

griffe = pytest.importorskip("griffe")  # it comes with the extra `docs`


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("evcosim.")


def public(name, thing):
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from public(f"{name}.{member}", getattr(thing, member))
    elif is_ours(thing) and (inspect.isclass(thing) or inspect.isfunction(thing)):
        yield name, thing
        for member, method in inspect.getmembers(thing, inspect.isfunction) if inspect.isclass(thing) else ():
            if is_ours(method) and not member.startswith("_"):
                yield f"{name}.{member}", method


PUBLIC = dict(public("evcosim", evcosim)) | {"bench": bench, "reproduce": reproduce}
PUBLIC |= {f"Ocp.stage.{name}": getattr(Terms, name) for name in ("cost", "least_squares", "constrain")}


def explained(thing):
    sections = griffe.Docstring(inspect.getdoc(thing)).parse("google", warnings=False)
    listed = (each for section in sections if section.kind.value == "parameters" for each in section.value)
    return {each.name.lstrip("*") for each in listed if each.description}


@pytest.mark.parametrize("name", PUBLIC)
def test_each_argument_is_explained_and_none_that_is_gone(name):
    thing = PUBLIC[name]
    assert inspect.getdoc(thing)
    if not (inspect.isclass(thing) and issubclass(thing, Exception | Enum)):
        assert explained(thing) == set(inspect.signature(thing).parameters) - {"self"}
