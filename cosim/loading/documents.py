"""Reading scenario files, and laying an extension or a variant over what it changes."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from evcosim.fmus.errors import InputError, unknown
from evcosim.loading.schema import FORMAT, REPLACED, ScenarioSpec
from evcosim.readers import decode_text, locate
from evcosim.readers.files import file_stamp
from evcosim.system import limits

Document = dict[str, Any]

FOLDER_SCENARIO = "scenario.toml"
"""A file of this name stands for its folder, and is called after it."""
LONE_BLOCK = "fmu"
"""An FMU file stands for a scenario with one block of this name."""

LAYER_KEYS = {
    "format": "The version of the file's format, which is 1. Every file has it.",
    "extends": "A built-in scenario or a file. This one then holds only what differs.",
    "drop": "The paths of entries to remove from what is extended, such as `disturbances.sensor`.",
    "variants": "For each variant, a table of what differs from the rest of the file.",
    "default_variant": "The variant that runs unless another is named. By default it is the first.",
    "inherited": "In a variant: if it is false, a file that extends this one gets the variant only by naming it.",
    "copied_from": "A built-in scenario, of which this is a copy. The values that both share count as built-in.",
}
"""The keys that say how files and variants are laid over each other, and what each means."""

_FILE_KEYS = tuple(key for key in LAYER_KEYS if key != "inherited")
_KEPT_ON_REPLACEMENT = ("inputs", "sample_time")
_REPLACED_WHOLE = ("uncertain", "requirements")
_MAX_NESTING = 16


class Layer(NamedTuple):
    """What one file, or one variant in it, lays over the rest."""

    entries: Document
    built_in: bool
    inherited: bool = True
    """Whether a file that extends this one gets the variant without naming it."""
    copied: frozenset[str] = frozenset()
    """The places in a copy of a built-in scenario that are as they were."""

    def users_places(self) -> set[str]:
        return set() if self.built_in else {place for place, _ in entries_in(self.entries)} - self.copied


class FileText(str):
    """Text from a scenario file. It remembers the file's folder, in case it is a path."""

    folder: Path


def folder_of(text: object) -> Path | None:
    """What a relative path is relative to; None stands for the working directory."""
    return getattr(text, "folder", None)


class at:
    """A `with` block that puts the place in front of any complaint. As a class it costs a sweep less time."""

    def __init__(self, place: str) -> None:
        self._place = place

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError):
            raise InputError(f"{self._place}: {error}") from error.__cause__


@cache
def scenario_folder() -> Path:
    return Path(str(files("evcosim.scenarios").joinpath("__init__.py"))).parent


def built_in_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(scenario_folder().glob("*.toml"))}


def find_scenario(name: str, folder: Path | None = None) -> Path:
    built_in = built_in_scenarios()
    if name in built_in:
        return built_in[name]
    path = locate(name, folder)
    try:
        if path.is_file():
            return path
        if (path / FOLDER_SCENARIO).is_file():
            return locate(f"{name}/{FOLDER_SCENARIO}", folder)
    except (OSError, ValueError):
        pass
    if re.fullmatch(r"[\w-]*", name):
        here = [found.name for found in (folder or Path()).glob("*.toml") if found.stem != "pyproject"]
        raise InputError(unknown("scenario", name, [*built_in, *here]))
    raise InputError(f"there is no {'FMU' if name.lower().endswith('.fmu') else 'scenario'} file {path}")


def read(path: Path, depth: int = 0) -> Document:
    """The file laid over the one that it extends. `layers` lists what made it, and each variant is such a list."""
    with at(path.name):
        if depth > limits.EXTENDS_DEPTH:
            raise InputError("extends: the files extend each other in a circle")
        document = _parse(path)
        _check_head(document)
        original = _original_of(document)
        parent = document.pop("extends", None)
        with at("extends"):
            base_path = None if parent is None else find_scenario(str(parent), path.parent)
    base = {} if base_path is None else read(base_path, depth + 1)
    with at(path.name):
        variants, original_variants = _variants_of(document), original.get("variants", {})
        merged = overlay(base, document)
        built_in, inherited = path in built_in_scenarios().values(), merged.get("variants", {})
        named = (*variants, document.get("default_variant"))
        inherited = {name: layers for name, layers in inherited.items() if layers[-1].inherited or name in named}
        merged["layers"] = [*base.get("layers", ()), Layer(document, built_in, copied=_unchanged(document, original))]
        merged["variants"] = inherited | {
            name: [
                *inherited.get(name, ()),
                Layer(
                    entries,
                    built_in,
                    entries.pop("inherited", True),
                    _unchanged(entries, original_variants.get(name, {})),
                ),
            ]
            for name, entries in variants.items()
        }
        if base:
            refuse_unused_parameters(base, document, merged)
    return merged


def _original_of(document: Document) -> Document:
    """The built-in scenario that this is a copy of, if it is one."""
    if (name := document.pop("copied_from", None)) is None:
        return {}
    if not isinstance(name, str) or name not in built_in_scenarios():
        raise InputError(f"copied_from: {unknown('scenario', str(name), built_in_scenarios())}")
    return _parse(built_in_scenarios()[name])


def _unchanged(entries: Document, original: Document) -> frozenset[str]:
    """The places that both have alike. The texts there then count as built-in, such as a block's own vehicle."""
    theirs = list(entries_in(original))
    alike = [(place, value) for place, value in entries_in(entries) if (place, value) in theirs]
    for _, value in alike:
        if isinstance(value, FileText):
            value.folder = scenario_folder()
    return frozenset(place for place, _ in alike)


def _parse(path: Path) -> Document:
    if path.suffix.lower() in (".ssp", ".ssd"):
        from evcosim.loading.ssp import scenario_document

        return _remembering(scenario_document(path), path.parent, 0)
    if path.suffix.lower() == ".fmu":
        return _remembering({"format": FORMAT, "blocks": {LONE_BLOCK: {"use": path.name}}}, path.parent, 0)
    return parse_toml(path)


def parse_toml(path: Path) -> Document:
    """Each text in it remembers the file's folder."""
    if file_stamp(path)[0] > limits.SCENARIO_BYTES:
        raise InputError(f"the file may have at most {limits.SCENARIO_BYTES / 1e6:g} MB")
    text = re.sub(r"\r\n?", "\n", decode_text(path)).rstrip("\x1a")
    try:
        return _remembering(tomllib.loads(text), path.parent, 0)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}{_hint(text, str(error))}") from None


def _hint(text: str, complaint: str) -> str:
    where = re.search(r"line (\d+)", complaint)
    line = text.split("\n")[int(where[1]) - 1] if where else ""
    if re.search(r"[“”„‘’]", line):
        return "; use straight quotes"
    if "\\" in line:
        return "; write a Windows path in single quotes, or with /"
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write decimals with a point"
    return "; this line holds a non-breaking space" if "\xa0" in line else ""


def _remembering(value: Any, folder: Path, depth: int) -> Any:
    if depth > _MAX_NESTING:
        raise InputError(f"tables and lists are nested more than {_MAX_NESTING} deep")
    if isinstance(value, dict):
        return {key: _remembering(entry, folder, depth + 1) for key, entry in value.items()}
    if isinstance(value, list):
        return [_remembering(entry, folder, depth + 1) for entry in value]
    if isinstance(value, str):
        value = FileText(value)
        value.folder = folder
    elif not isinstance(value, int | float):
        raise InputError(f"{value} is a date or a time of day; give seconds, or put it in quotes")
    elif isinstance(value, int) and abs(value) >= 2**63:
        raise InputError("a whole number is too large")
    return value


def is_about_c(document: Document) -> bool:
    """Whether it describes a C block, as against a scenario."""
    has_code = isinstance(document.get("sources"), list | str) or "outputs" in document
    return has_code and not document.keys() & {"blocks", "extends"}


def _check_head(document: Document) -> None:
    if is_about_c(document):
        raise InputError("it describes a C block, and is no scenario; name it in a scenario, as a block's `use`")
    version = document.pop("format", None)
    if type(version) is int and version > FORMAT:
        raise InputError(f"it has format {version}, and this evcosim reads format {FORMAT}: update evcosim")
    valid = [*_FILE_KEYS, *(key for key in ScenarioSpec.model_fields if key != "match")]
    for key in document:
        if key not in valid:
            raise InputError(unknown("key", key, valid))
    if version != FORMAT:
        found = "" if version is None else f" (not {version!r})"
        raise InputError(f"a scenario begins with the line: format = {FORMAT}{found}")


def _variants_of(document: Document) -> dict[str, Document]:
    variants = document.pop("variants", {})
    if not isinstance(variants, dict):
        raise InputError("variants: expected tables such as [variants.NAME]")
    for name, layer in variants.items():
        if not re.fullmatch(r"\w[\w+-]*(\.[\w+-]+)*", name):  # it becomes the name of a folder
            raise InputError(f"variants: '{name}' cannot be a name: use letters, digits, - and _")
        if not isinstance(layer, dict):
            raise InputError(f"variants.{name}: expected a table")
        if not isinstance(layer.get("inherited", True), bool):
            raise InputError(f"variants.{name}.inherited: expected true or false")
    return variants


def overlay(base: Mapping[str, Any], layer: Mapping[str, Any]) -> Document:
    """`base` less what the layer drops, with the layer's tables merged in. Neither is changed."""
    merged, layer = dict(base), dict(layer)
    for key in ("drop", "optional"):
        if not (isinstance(paths := layer.get(key, []), list) and all(isinstance(path, str) for path in paths)):
            raise InputError(f'{key}: expected a list such as ["kpis.range_km"]')
    for path in layer.pop("drop", []):
        with at(f"drop: {path}"):
            merged = _without(merged, path)
    given = [place for place, _ in entries_in(layer)]
    for path in merged.get("optional", ()):
        if not any(f"{place}.".startswith(f"{path}.") for place in given):
            layer["optional"] = [*layer.get("optional", ()), path]
        elif path.startswith("kpis."):  # the layer's own KPI of this name may use the layer's earlier ones
            with suppress(InputError):
                merged = _without(merged, path)
        layer.setdefault("optional", [])
    return _merge(merged, layer, ())


def _without(table: Any, path: str) -> Document:
    if not isinstance(table, dict):
        raise InputError(f"there is no table that could hold '{path}'")
    if path in table:
        return {key: value for key, value in table.items() if key != path}
    key, _, rest = path.partition(".")
    if key not in table:
        raise InputError(unknown("key", key, table))
    return table | {key: _without(table[key], rest)}


def _merge(base: Any, layer: Any, path: tuple[str, ...]) -> Any:
    section = path[0] if len(path) == 2 else None
    if section == "parameters" and base is not None:
        base, layer = (entry if isinstance(entry, dict) else {"value": entry} for entry in (base, layer))
    if not (isinstance(base, dict) and isinstance(layer, dict)) or section in _REPLACED_WHOLE:
        return layer
    if section == "blocks" and layer.get("use", base.get("use")) != base.get("use"):
        replaced = {REPLACED: base} if "use" in base else {}
        base = {key: base[key] for key in _KEPT_ON_REPLACEMENT if key in base} | replaced
    elif section == "disturbances" and layer.get("kind", base.get("kind")) != base.get("kind"):
        base = {key: base[key] for key in ("signal", "start", "end", "when") if key in base}
    elif section == "sources" and (layer.keys() & SOURCE_KINDS) - base.keys():
        base = {}
    return base | {key: _merge(base.get(key), value, (*path, key)) for key, value in layer.items()}


SOURCE_KINDS = ("cycle", "route", "steps", "points", "series", "formula", "preview")


def refuse_unused_parameters(base: Mapping[str, Any], layer: Mapping[str, Any], merged: Mapping[str, Any]) -> None:
    """A misspelt parameter in an extension or a variant would otherwise be a new one that changes nothing."""
    old, given = base.get("parameters", {}), layer.get("parameters", {})
    if isinstance(old, dict) and isinstance(given, dict) and old and given.keys() - old.keys():
        words = {word for _, text in texts_in({**merged, "layers": []}) for word in re.findall(r"\w+", text)}
        for name in given:
            if name not in old and name not in words:
                raise InputError(f"parameters: {unknown('parameter', name, old)}")


def entries_in(value: Any, place: str = "") -> Iterator[tuple[str, Any]]:
    """Each number and text in a document, with the dotted path of its key."""
    if isinstance(value, dict):
        for key, entry in value.items():
            yield from entries_in(entry, f"{place}.{key}".removeprefix("."))
    elif isinstance(value, list | Layer):
        for entry in value:
            yield from entries_in(entry, place)
    else:
        yield place, value


def texts_in(value: Any) -> Iterator[tuple[str, str]]:
    return ((place, entry) for place, entry in entries_in(value) if isinstance(entry, str))
