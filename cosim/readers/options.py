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
    """How to read a file. Every option is needed only where the file does not say.

    A column is given by its heading, by its number from 1, or as "none" to do without it.

    Args:
        time: The column of the time.
        time_unit: Its unit, such as `ms`.
        speed: The column of the speed.
        speed_unit: Its unit, such as `mph`.
        grade: The column of the road's grade.
        grade_unit: Its unit, such as `%`.
        distance: The column of the distance from the start.
        distance_unit: Its unit, such as `km`.
        elevation: The column of the elevation.
        elevation_unit: Its unit, such as `ft`.
        latitude: The column of the latitude, in degrees.
        longitude: The column of the longitude, in degrees.
        speed_limit: The column of the speed limit.
        speed_limit_unit: Its unit, such as `km/h`.
        stop: The column of the time for which the car stands at a place.
        stop_unit: Its unit, such as `min`.
        signal_cycle: The column of a traffic light's cycle time.
        signal_cycle_unit: Its unit, such as `s`.
        signal_green: The column of a traffic light's green time.
        signal_green_unit: Its unit, such as `s`.
        signal_offset: The column of the time at which a traffic light first turns green.
        signal_offset_unit: Its unit, such as `s`.
        charger_power: The column of a charger's power.
        charger_power_unit: Its unit, such as `kW`.
        charger_name: The column of a charger's name.
        price: The column of a charger's price of energy.
        price_unit: Its unit, such as `1/kWh`.
        detour_time: The column of the time that the detour to a charger takes.
        detour_time_unit: Its unit, such as `min`.
        detour_energy: The column of the energy that the detour to a charger takes.
        detour_energy_unit: Its unit, such as `Wh`.
        value: The column of a recorded signal.
        value_unit: Its unit, such as `degC`.
        sheet: The sheet of a workbook to read, if several hold data.
        variable: The variable of a MAT or Modelica file to read, if several hold data.
        track: The track to read, by its name or number, if the file holds several.
        encoding: The text's encoding, such as `cp1251`, if it is neither Unicode nor Western European.
        decimal: The decimal mark, if only numbers such as `1,250` show it.
        dates: Whether the day or the month comes first, if the date changes and both would do.
        bad_rows: With `skip`, cells that are no number and rows that are out of order are left out.
        blanks: Whether an empty cell repeats the value above, or is interpolated.
        interpolation: With `hold`, a recorded signal keeps each value up to its next sample, as in an ECU.
        pauses: Whether the car is parked or driven in each gap of the log.
        smoothing_m: The standard deviation of the Gaussian filter on the elevation, in metres.
        speed_limit_kmh: A limit for the whole route, which caps those in the file.
        chargers: A file of chargers, which replace the route's own.
    """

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
        """A copy with more options.

        Args:
            settings: The options as text, by their names.
            origin: What a message about a wrong one begins with, such as the file's name.
        """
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
