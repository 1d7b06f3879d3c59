"""The options that settle what a file leaves open, and their text form, `FILE::key=value,key=value`."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from evcosim.fmus.errors import InputError, unknown

Column = int | str | None
"""A column's heading, its number from 1, or "none" to do without it."""


class ReadOptions(BaseModel):
    """How to read a file. Every option is needed only where the file does not say."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    time: Column = None
    time_unit: str | None = None
    speed: Column = None
    speed_unit: str | None = None
    grade: Column = None
    grade_unit: str | None = None
    distance: Column = None
    distance_unit: str | None = None
    elevation: Column = None
    elevation_unit: str | None = None
    latitude: Column = None
    longitude: Column = None
    speed_limit: Column = None
    speed_limit_unit: str | None = None
    stop: Column = None
    stop_unit: str | None = None
    signal_cycle: Column = None
    signal_cycle_unit: str | None = None
    signal_green: Column = None
    signal_green_unit: str | None = None
    signal_offset: Column = None
    signal_offset_unit: str | None = None
    charger_power: Column = None
    charger_power_unit: str | None = None
    charger_name: Column = None
    price: Column = None
    price_unit: str | None = None
    detour_time: Column = None
    detour_time_unit: str | None = None
    detour_energy: Column = None
    detour_energy_unit: str | None = None
    value: Column = None
    value_unit: str | None = None

    sheet: str | None = None
    variable: str | None = None
    track: str | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    dates: Literal["day-first", "month-first"] | None = None
    bad_rows: Literal["refuse", "skip"] = "refuse"
    blanks: Literal["hold", "interpolate"] | None = None
    interpolation: Literal["linear", "hold"] = "linear"
    pauses: Literal["parked", "driven"] | None = None
    smoothing_m: Annotated[float, Field(ge=0, le=10_000)] | None = None
    speed_limit_kmh: Annotated[float, Field(gt=0, le=500)] | None = None
    chargers: str | None = None

    def updated(self, settings: Mapping[str, str], origin: str) -> "ReadOptions":
        if not settings:
            return self
        model = type(self)
        for key in settings:
            if key not in model.model_fields:
                raise InputError(f"{origin}: {unknown('option', key, model.model_fields)}")
        try:
            return model.model_validate(self.model_dump() | dict(settings))
        except ValidationError as error:
            problem = error.errors()[0]
            raise InputError(f"{origin}: {problem['loc'][0]}={problem['input']}: {problem['msg']}") from None


_DEFAULTS = ReadOptions()


def parse_settings(pairs: list[str], origin: str) -> dict[str, str]:
    settings = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not equals or not value.strip():
            raise InputError(f"{origin}: write the option '{pair}' as KEY=VALUE")
        settings[key.strip().lower().replace("-", "_")] = value.strip()
    return settings


def split_options(source: str) -> tuple[str, dict[str, str]]:
    """Part a file's name from the options that follow it."""
    name, _, text = source.partition("::")
    pairs = re.split(r",(?=\s*[\w-]+\s*=)", text) if text else []  # a heading may hold a comma
    return name, parse_settings(pairs, name)


def split_source(source: str | Path, options: ReadOptions | None) -> tuple[str, ReadOptions]:
    """A file's name, and the options that follow it, which override `options`."""
    name, settings = split_options(str(source))
    return name, (options or _DEFAULTS).updated(settings, name)


def advice(path: Path, given: ReadOptions, *choices: Sequence[str], effect: str = "") -> str:
    """Name the options that would settle each ambiguity, and show where they go among those that were given."""
    settled = given.model_dump(exclude_defaults=True).items()
    example = {key: f"{key}={value:.12g}" if isinstance(value, float) else f"{key}={value}" for key, value in settled}
    example |= {settings[0].partition("=")[0]: settings[0] for settings in choices}
    *others, last = (" or ".join(settings) for settings in choices)
    named = f"{', '.join(others)}, and {last}" if others else last
    source = f"{path.name}::{','.join(example.values())}"
    return f'add the option{"s" if len(choices) > 1 else ""} {named}{effect}, as in "{source}"'
