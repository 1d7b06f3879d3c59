"""Clock times and dates as seconds."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import numpy as np

from evcosim.plants.profiles import Array

DAY = 86_400.0
# Only differences of time matter, so a zone needs to be known only where summer time changes its name.
_ZONES = {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "AEST": 10}
_ZONES |= {"AEDT": 11, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_MONTHS = (  # how their names begin in the languages of western Europe
    "jan ene gen",
    "feb fev",
    "mar mrt mrz maa",
    "apr avr abr",
    "may mai maj mei mag",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez dic des",
)
_NUMERIC_DATE = r"\d{1,4}[-./]\d{1,2}[-./]\d{1,4}"
_TIME = (
    r"(?P<first>\d{1,5}):(?P<second>[0-5]\d|\d(?=:))(?::(?P<third>[0-5]?\d))?(?P<fraction>[.,]\d{1,12})?"
    r"[ \xa0\u202f]?(?P<half>[AP]M)? ?(?:Z|(?P<zone>(?-i:[A-Z]{2,4}T|UTC|MES?Z)))?"
    r"(?:(?P<sign>[+-])(?P<zone_h>\d\d?):?(?P<zone_min>\d\d)?)?"
)
_DAYS = r"(?P<days>\d{1,4}) ?d(?:ays?)?,? *"  # as cyclers and pandas write a duration
_CLOCK = re.compile(rf"(?:(?P<date>{_NUMERIC_DATE})(?:T|_|,? +)|{_DAYS})?{_TIME}", re.ASCII | re.IGNORECASE)
_WITHIN = re.compile(rf"(?:(?<!\S)|(?<=/\d{{4}}):){_TIME}(?![^\s,])", re.ASCII | re.IGNORECASE)


class CellError(Exception):
    """The cell in `row` cannot be read; `options` would settle it."""

    def __init__(self, row: int, cause: str, *options: str) -> None:
        super().__init__(cause)
        self.row, self.cause, self.options = row, cause, options


def is_clock(cell: str) -> bool:
    return ":" in cell and _parse(cell) is not None


def is_date(cell: str) -> bool:
    return 6 <= len(cell) < 40 and _date_in(cell) is not None


def _parse(cell: str) -> tuple[re.Match[str], str | None] | None:
    """The time of day, and the date in numbers."""
    if match := _CLOCK.fullmatch(cell):
        return match, match["date"]
    if len(cell) < 60 and (match := _WITHIN.search(cell)):
        day = _date_in(f"{cell[: match.start()]} {cell[match.end() :]}".strip(" ,"))
        return (match, day) if day else None
    return None


@lru_cache(maxsize=1024)
def _date_in(text: str) -> str | None:
    """A date in numbers as it stands; one like `03-Mar-2025` or `Mon Mar 03 2025` with its year first."""
    if re.fullmatch(_NUMERIC_DATE, text, re.ASCII):
        return text
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    numbers = re.findall(r"\d+", plain)
    words = [word for word in re.findall("[a-z]+", plain) if word not in ("at", "de", "um", "st", "nd", "rd", "th")]
    if len(numbers) != 2 or not 1 <= len(words) <= 2 or ";" in plain:  # a weekday may come before the month
        return None
    months = [number for number, names in enumerate(_MONTHS, 1) if words[-1].startswith(tuple(names.split()))]
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    if not months or len(day) > 2 or len(year) not in (2, 4):
        return None
    return f"{year if len(year) == 4 else '20' + year}-{months[0]}-{day}"


def to_seconds(cells: Sequence[str], unit: str | None = None, dates: str | None = None, *, wraps: bool = True) -> Array:
    """Clock times, dates or both; NaN for any other cell.

    `unit` tells mm:ss from hh:mm. With `wraps`, a time of day that falls back has passed midnight.
    """
    seconds = np.full(len(cells), math.nan)
    days: dict[int, str] = {}
    for row, cell in enumerate(cells):
        if ":" in cell and (parsed := _parse(cell)):
            whole_days = parsed[0].groupdict().get("days")
            seconds[row] = _time_of_day(parsed[0], "hh:mm" if parsed[1] or whole_days else unit, row)
            seconds[row] += DAY * int(whole_days or 0)
            if parsed[1]:
                days[row] = parsed[1]
        elif is_date(cell):  # spreadsheets leave out the time at midnight
            seconds[row], days[row] = 0.0, _date_in(cell) or ""
    timed = np.flatnonzero(~np.isnan(seconds))
    if not days:
        seconds[timed] = past_midnight(seconds[timed]) if wraps else seconds[timed]
    elif len(days) < len(timed):
        raise CellError(next(int(row) for row in timed if row not in days), "has no date, unlike other rows")
    else:
        seconds[timed] += DAY * _days_elapsed(days, dates)
    return seconds


def past_midnight(seconds: Array) -> Array:
    """Times of day, counted on over midnight, also where the newest comes first."""
    if len(seconds) < 2 or seconds.min() < 0 or seconds.max() >= DAY:
        return seconds
    steps = np.diff(seconds)
    sense = -1 if np.count_nonzero(steps < 0) > max(int(np.count_nonzero(steps > 0)), 1) else 1
    return seconds + sense * DAY * np.concatenate([[0], np.cumsum(sense * steps < -0.75 * DAY)])


def _time_of_day(match: re.Match[str], unit: str | None, row: int) -> float:
    first, second = int(match["first"]), int(match["second"])
    fraction = float("0." + match["fraction"][1:]) if match["fraction"] else 0.0
    if not (match["third"] or match["half"] or unit in ("hh:mm", "min", "h")):
        if unit not in ("mm:ss", "s") and not match["fraction"]:
            raise CellError(
                row, "may be minutes and seconds or hours and minutes", "time_unit=mm:ss", "time_unit=hh:mm"
            )
        return 60 * first + second + fraction
    if match["half"]:
        first = first % 12 + (12 if match["half"].upper() == "PM" else 0)
    zone = (3600 * int(match["zone_h"] or 0) + 60 * int(match["zone_min"] or 0)) * (-1 if match["sign"] == "-" else 1)
    zone = zone if match["sign"] else 3600 * _ZONES.get(match["zone"], 0)
    return 3600 * first + 60 * second + int(match["third"] or 0) + fraction - zone


def _days_elapsed(days: dict[int, str], order: str | None) -> Array:
    """Days since the first date; NaN for one that does not exist.

    The order of day and month is the one in which most dates exist. It matters only if the date changes.
    """
    readings = []
    for candidate in [order] if order else ["day-first", "month-first"]:
        ordinals = {text: _ordinal(text, candidate) for text in set(days.values())}
        reading = np.array([ordinals[text] for text in days.values()])
        readings.append(reading - reading[np.argmax(~np.isnan(reading))])
    fewest = min(np.isnan(reading).sum() for reading in readings)
    readings = [reading for reading in readings if np.isnan(reading).sum() == fewest]
    if len(differ := np.flatnonzero(~np.isclose(readings[0], readings[-1], equal_nan=True))):
        cause = "may have the day or the month first"
        options = ["dates=day-first", "dates=month-first"]
        if np.nanmax(np.abs(readings[1])) < np.nanmax(np.abs(readings[0])):  # the shorter log is the likelier
            options.reverse()
        raise CellError(list(days)[differ[0]], cause, *options)
    return readings[0]


def _ordinal(text: str, order: str) -> float:
    fields = re.split(r"[-./]", text)
    first, second, third = map(int, fields)
    day, month = (first, second) if order == "day-first" or "." in text else (second, first)
    try:
        if len(fields[0]) == 4:
            return date(first, second, third).toordinal()
        return date(third + 2000 if third < 100 else third, month, day).toordinal()
    except ValueError:
        return math.nan
