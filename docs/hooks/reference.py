"""An MkDocs hook that writes the reference from the code, where a page has `<!-- generated: NAME -->`."""

import inspect
import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from importlib import import_module
from itertools import groupby
from typing import Any

import griffe
import typer.main

import evcosim
from evcosim.loading import c_blocks, documents, overview, requirements, robustness, schema
from evcosim.loading.catalogue import built_in_blocks
from evcosim.loading.vehicle_keys import describe_keys
from evcosim.tools.cli import create_app

_log = logging.getLogger("mkdocs.hooks.reference")

_SCENARIO_TABLES = {
    "[parameters.NAME]": schema.ParameterSpec,
    "[simulation]": schema.SimulationSpec,
    "[sources.NAME]": schema.SourceSpec,
    "[blocks.NAME]": schema.BlockSpec,
    "[disturbances.NAME]": schema.DisturbanceSpec,
    "[stop.NAME]": schema.StopSpec,
    "[plots.NAME]": schema.PlotSpec,
    "[variants.NAME.match]": schema.MatchSpec,
    "[uncertain.KEY]": robustness.Uncertainty,
    "[requirements.NAME]": requirements.Requirement,
}


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """The last column says what a row means, and a row without that fails a strict build."""
    rows = list(rows)
    for row in rows:
        if not row[-1]:
            _log.warning("the reference has no description of %s", row[0])
    lines = [headings, ["---"] * len(headings), *rows]
    cells = ([" ".join(str(cell).split()).replace("|", "\\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells) if rows else ""


def _shown(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_shown, value)) if len(value) <= 4 else f"{len(value)} values"
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def _listed(names: Iterable[object]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _api() -> Iterator[str]:
    for name in sorted(evcosim.__all__, key=str.lower):
        yield f"::: evcosim.{name}"
    yield "An `Ocp` has these methods on its `stage` and its `terminal`."
    yield "::: evcosim.controllers.solvers.terms.Terms"


def _commands(command: Any = None, words: str = "evcosim") -> Iterator[str]:
    command = command or typer.main.get_command(create_app())
    if hasattr(command, "commands"):
        for name, subcommand in sorted(command.commands.items()):
            yield from _commands(subcommand, f"{words} {name}")
        return
    yield f"## {words}"
    yield inspect.cleandoc(command.help).replace("\b\n", "").replace("<", "&lt;")
    rows = []
    for each in command.params:
        if each.param_type_name == "argument":
            name, default = each.metavar or each.name.upper(), each.default
        elif each.is_flag:
            name, default = " or ".join([*each.opts, *each.secondary_opts]), None
        else:
            name, default = f"{each.opts[0]} {each.metavar or 'VALUE'}", each.default
        rows.append((f"<code>{name.replace('|', '&#124;')}</code>", _shown(default), each.help))
    yield _table(["Argument", "Default", "Meaning"], rows)


@cache
def _source_of(module: str) -> griffe.Module:
    return griffe.visit(module, None, inspect.getsource(import_module(module)))


def _key_rows(spec: Any) -> Iterator[tuple[str, str, str]]:
    for key, field in spec.model_fields.items():
        owner = next(base for base in spec.__mro__ if key in inspect.get_annotations(base))
        docstring = None if field.description else _source_of(owner.__module__)[owner.__name__][key].docstring
        default = "required" if field.is_required() else "" if field.default_factory else _shown(field.default or None)
        yield f"`{key}`", default, docstring.value if docstring else field.description or ""


def _scenario_keys() -> Iterator[str]:
    headings = ["Key", "Default", "Meaning"]
    yield "## The file, or a variant"
    of_files = [(f"`{key}`", "", meaning) for key, meaning in documents.LAYER_KEYS.items()]
    yield _table(headings, [*of_files, *_key_rows(schema.ScenarioSpec)])
    for title, spec in _SCENARIO_TABLES.items():
        yield f"## `{title}`"
        yield inspect.getdoc(spec) or ""
        if shorthand := getattr(spec, "shorthand", None):
            yield f"A bare value in place of the table stands for `{shorthand}`."
        yield _table(headings, _key_rows(spec))


def _c_block_keys() -> Iterator[str]:
    tables = {
        "The file": c_blocks.CBlockSpec,
        "`[inputs.NAME]` and `[outputs.NAME]`": c_blocks.PortSpec,
        "`[parameters.NAME]`": c_blocks.CParameterSpec,
    }
    for title, spec in tables.items():
        yield f"### {title}"
        yield inspect.getdoc(spec) or ""
        yield _table(["Key", "Default", "Meaning"], _key_rows(spec))


def _scenarios() -> Iterator[str]:
    for name in evcosim.list_scenarios():
        facts = overview.describe(name)
        yield f"## {name}"
        yield f"{facts['description']}. Its variants are {_listed(facts['variants'])}."
        rows = []
        for key, parameter in facts["parameters"].items():
            choices = f"One of {_listed(parameter['choices'])}" if parameter["choices"] else ""
            meaning = ". ".join(filter(None, [parameter["description"], choices]))
            rows.append((f"`{key}`", _shown(parameter["value"]), meaning))
        yield _table(["Parameter", "Default", "Meaning"], rows)
        yield f"Its KPIs are {_listed(facts['kpis'])}."
        yield f"It requires {_listed(each['description'] for each in facts['requirements'].values())}."


def _blocks() -> Iterator[str]:
    for name in sorted(built_in_blocks()):
        facts = overview.describe(name)
        yield f"## {name}"
        yield f"{facts['description']}."
        if options := [f"`{key} = {each['value']!r}`" for key, each in facts["options"].items()]:
            yield f"Its options, with their defaults, are {', '.join(options)}."
        for group in ("inputs", "outputs", "parameters"):
            rows = [
                (f"`{key}{f'[{size}]' if size else ''}`", each["unit"], _shown(each.get("value")), each["description"])
                for key, each in facts[group].items()
                for size in [each["size"]]
            ]
            yield _table([group.capitalize()[:-1], "Unit", "" if group == "outputs" else "Default", "Meaning"], rows)


def _vehicle_keys() -> Iterator[str]:
    for section, keys in groupby(describe_keys(), lambda key: key.name.rpartition(".")[0]):
        yield f"## `[{section}]`" if section else "## The file"
        rows = [
            (f"`{key.name.rpartition('.')[2]}`", key.unit, _range(key.low, key.high), _listed(key.blocks), key.meaning)
            for key in keys
        ]
        yield _table(["Key", "Unit", "Range", "Read by", "Meaning"], rows)


def _range(low: float, high: float) -> str:
    return f"{low:g} to {high:g}" if math.isfinite(high) else f"from {low:g}" if math.isfinite(low) else ""


_SECTIONS: dict[str, Callable[[], Iterator[str]]] = {
    "api": _api,
    "commands": _commands,
    "scenario keys": _scenario_keys,
    "scenarios": _scenarios,
    "vehicle keys": _vehicle_keys,
    "blocks": _blocks,
    "c block keys": _c_block_keys,
}


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"<!-- generated: ([a-z ]+) -->", lambda match: "\n\n".join(_SECTIONS[match[1]]()), markdown)
