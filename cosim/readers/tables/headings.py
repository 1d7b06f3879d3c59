"""What the heading of a column means: which quantity, and in which unit."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache

from evcosim.fmus.errors import InputError
from evcosim.fmus.units import parse_unit

# Spellings are compared without case, accents, spaces or punctuation; see `normalized`.
SPELLINGS = {
    "s": "s sec secs second seconds sek",
    "ms": "ms msec millisecond milliseconds",
    "us": "us μs usec microsecond microseconds",
    "ns": "ns nsec nanosecond nanoseconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "day": "d day days",
    "h:mm:ss": "hhmmss hmmss hms",
    "mm:ss": "mmss",
    "hh:mm": "hhmm",
    "m/s": "mps ms ms1 mpers mpersec meterspersecond metrespersecond meterpersecond",
    "km/h": "kmh kph kmph kmh1 kmhr kmpertim kmperh kmperhr kmperhour kilometersperhour kilometresperhour кмperч",
    "mph": "mph mih miperh miperhr milesperhour",
    "ft/s": "fps ftpers",
    "m": "m meter meters metre metres masl",
    "km": "km kilometer kilometers kilometre kilometres",
    "mi": "mi mile miles",
    "ft": "ft feet foot",
    "%": "percent pct pc perc",
    "fraction": "fraction frac ratio 1 mperm",
    "permille": "permille",
    "deg": "deg degree degrees",
    "rad": "rad radian radians",
    "W": "w watt watts",
    "kW": "kw kilowatt kilowatts",
    "J": "j",
    "Wh": "wh",
    "kWh": "kwh",
    "1/kWh": "perkwh 1perkwh kwh sekperkwh eurperkwh usdperkwh gbpperkwh nokperkwh dkkperkwh krperkwh",
    "degC": "degc c celsius degreesc",
    "degF": "degf f fahrenheit degreesf",
    "K": "k kelvin",
    "A": "a amps",
    "V": "v volts",
    "N.m": "nm",
}
_TIMES = {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0}
_SPEEDS = {"km/h": 1 / 3.6, "m/s": 1.0, "mph": 0.44704, "ft/s": 0.3048}
_LENGTHS = {"m": 1.0, "km": 1e3, "mi": 1609.344, "ft": 0.3048}
_PREFIXES = "cyc cycle test target vehicle veh car elapsed road gps ref reference total cumulative actual measured"
_LOOSE_PREFIXES = (
    "device obd ecu can ego ground gnss trip drive driving log run sim simulation sample utc local unix epoch"
)
_QUALIFIERS = "gps gnss obd ecu fromecu can veh vehicle car ego act actual ref target meas measured utc local msl asl"


@dataclass(frozen=True)
class Quantity:
    names: str
    units: dict[str, float]
    """The factor of each unit to SI."""
    stems: str = ""
    """A heading with one of these, which is not understood, is asked about: ignoring it would change the result."""
    loose: str = ""
    """Abbreviations and rarer names, which count only if no column has one of `names`."""


QUANTITIES = {
    "time": Quantity(
        "time t timestamp datetime clock clocktime timeofday zeit tid temps tiempo tempo",
        _TIMES | {"day": 86_400.0, "us": 1e-6, "ns": 1e-9, "h:mm:ss": 1.0, "mm:ss": 1.0, "hh:mm": 60.0},
        loose="date datum tout tm ts timestamps elapsed uhrzeit zeitstempel tijd время",
    ),
    "speed": Quantity(
        "speed v vel velocity spd geschwindigkeit hastighet vitesse velocidad velocita",
        _SPEEDS,
        loose="vss sog vx velo geschw fahrzeuggeschwindigkeit snelheid velocidade vitesseduvehicule "
        "velocidaddelvehiculo velocidadedoveiculo скорость скоростьавтомобиля",
    ),
    "grade": Quantity(
        "grade grad gradient slope incline inclination steigung lutning pente pendiente",
        {"%": 0.01, "fraction": 1.0, "permille": 1e-3, "deg": math.pi / 180, "rad": 1.0},
        stems="grade gradient slope incline",
        loose="grd slp incl steig",
    ),
    "distance": Quantity(
        "distance dist s position pos odometer strecke weg stracka distancia",
        _LENGTHS,
        loose="odo dst mileage kilometerstand kmstand distanz chainage пройденныйпуть",
    ),
    "elevation": Quantity(
        "elevation elev ele altitude alt height hohe hoehe hojd altitud",
        _LENGTHS,
        stems="elevation altitude",
        loose="elv elevn alti hgt altitudine hoogte высота",
    ),
    "latitude": Quantity("latitude lat breitengrad latitud", {"deg": 1.0}),
    "longitude": Quantity("longitude lon lng long longtitude langengrad longitud", {"deg": 1.0}),
    "speed_limit": Quantity(
        "speedlimit limit maxspeed vmax vlimit vlim tempolimit",
        _SPEEDS,
        stems="limit",
        loose="lim spdlim spdlimit speedlim maxspd",
    ),
    "stop": Quantity("stop stoptime stopduration dwell dwelltime", _TIMES),
    "signal_cycle": Quantity("signalcycle lightcycle signalcycletime", _TIMES, loose="cycle cycletime cyclelength"),
    "signal_green": Quantity("signalgreen lightgreen signalgreentime green greentime", _TIMES),
    "signal_offset": Quantity("signaloffset lightoffset greenoffset", _TIMES, loose="offset"),
    "charger_power": Quantity("charger chargerpower", {"kW": 1e3, "W": 1.0}),
    "charger_name": Quantity("chargername station name", {}),
    "price": Quantity("price chargerprice energyprice", {"1/kWh": 1 / 3.6e6}, stems="price"),
    "detour_time": Quantity("detour detourtime", _TIMES),
    "detour_energy": Quantity("detour detourenergy", {"Wh": 3600.0, "kWh": 3.6e6, "J": 1.0}),
}
VECTO_UNITS = {"<t>": "s", "<s>": "m", "<v>": "km/h", "<grad>": "%", "<stop>": "s"}
_UNITS_AS_NAMES = {"time": "sec secs seconds", "speed": "mps mph kph kmh kmperh mpers", "distance": "km miles"}
_SIGNAL_UNITS = ("degC", "degF", "K", "W", "kW", "Wh", "kWh", "km/h", "mph", "m/s", "A", "V", "N.m", "%", "m", "km")
_BRACKETS = re.compile(r"(.*\S)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))\s*")


@lru_cache(maxsize=65_536)
def normalized(text: str) -> str:
    """`Speed (km/h)` and `SPEED_KM_PER_H` both become `speedkmperh`."""
    for symbol, word in (("/", "per"), ("%", "percent"), ("‰", "permille"), ("°", "deg"), ("º", "deg")):
        text = text.replace(symbol, word)
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))


@cache
def _spellings(unit: str) -> tuple[str, ...]:
    return (normalized(unit), *SPELLINGS[unit].split())


def unit_named(text: str, units: dict[str, float] | tuple[str, ...]) -> str | None:
    """Which of `units` a text spells, if any."""
    spelling = "1" if text.strip(" []()") == "-" else normalized(text)
    return next((unit for unit in units if spelling in _spellings(unit)), None)


def is_unit(text: str) -> bool:
    return unit_named(text, tuple(SPELLINGS)) is not None


@lru_cache(maxsize=65_536)
def split_brackets(heading: str) -> tuple[str, str]:
    """`Speed [km/h]` as its name and its unit."""
    match = _BRACKETS.fullmatch(heading[:200])
    unit = (match[2] or match[3] or "").strip() if match else ""
    if match is None or normalized(unit) in _QUALIFIERS.split():  # `Speed (GPS)`
        return heading, ""
    return match[1].rstrip(" /"), unit


@cache
def _pattern(quantity: str, loosely: bool) -> re.Pattern[str]:
    known = QUANTITIES[quantity]
    units = [spelling for unit in known.units for spelling in _spellings(unit)]
    names, prefixes, qualifiers, alone = (
        "|".join(words.split())
        for words in (
            f"{known.names} {known.loose if loosely else ''}",
            f"{_PREFIXES} {_LOOSE_PREFIXES if loosely else ''}",
            _QUALIFIERS if loosely else "!",
            _UNITS_AS_NAMES.get(quantity, "!"),
        )
    )
    rare = ("1",) if loosely else ("1", "us", "ns")  # grade1 is the first grade, not a fraction
    suffixes = "|".join(unit for unit in units if unit not in rare) or "!"
    return re.compile(f"(?:{prefixes}){{0,2}}(?:(?:{names})(?:{qualifiers})?(?:(?:in|per)?({suffixes}))?|({alone}))")


def read_heading(heading: str, quantity: str, *, loosely: bool = True) -> str | None:
    """The unit's text if this heads `quantity`, empty if it names no unit; None if it heads something else."""
    name, bracket = split_brackets(heading)
    if quantity == "time" and normalized(name) == "test" and unit_named(bracket, _TIMES):  # Maccor's Test (Sec)
        return bracket
    match = _pattern(quantity, loosely).fullmatch(normalized(name))
    if match is None or (bracket and measures_other(heading, quantity)):
        return None
    unit = bracket or match[1] or match[2] or VECTO_UNITS.get(name.strip().lower(), "")
    if normalized(name) == "detour" and not unit_named(unit, QUANTITIES[quantity].units):  # only the unit tells which
        return None if unit or quantity == "detour_energy" else ""
    return unit


def measures_other(heading: str, quantity: str) -> bool:
    """Whether the unit rules `quantity` out, as in `T [°C]` for the time."""
    unit = unit_in(heading, tuple(SPELLINGS))
    return is_unit(unit) and unit != "-" and not unit_named(unit, QUANTITIES[quantity].units) and quantity != "price"


def resembles(heading: str, quantity: str) -> bool:
    """Whether a heading that is not understood holds a stem of `quantity`, or has its unit and abbreviates a stem."""
    known = QUANTITIES[quantity]
    if any(stem in normalized(heading) for stem in known.stems.split()):
        return not measures_other(heading, quantity)
    word = normalized(re.split(r"[\s_,(\[]", heading)[0])
    if not (known.stems and 2 <= len(word) <= 8 and unit_named(unit_in(heading, known.units), known.units)):
        return False
    return (
        any(re.match(".*".join(word), stem) for stem in known.stems.split()) and len(word) > (quantity == "grade") + 1
    )


@lru_cache(maxsize=65_536)
def is_known(heading: str) -> bool:
    return any(read_heading(heading, quantity) is not None for quantity in QUANTITIES if quantity != "charger_name")


def unit_in(heading: str, units: dict[str, float] | tuple[str, ...]) -> str:
    """The unit's text in a heading whose name means nothing to us: in brackets, or as its last words."""
    if bracket := split_brackets(heading)[1]:
        return bracket
    words = re.split(r"[\s_,]+", heading.strip())[1:][-4:]
    endings = (" ".join(words[start:]) for start in range(len(words)))
    return next((unit for ending in endings if ending != "1" and (unit := unit_named(ending, units))), "")


def signal_unit(heading: str, stated: str) -> str | None:
    """The unit of a recorded signal, as blocks write units; `stated` comes from an option or a units row."""
    text = stated or unit_in(heading, _SIGNAL_UNITS)
    if not text:
        return None
    if text in ("C", "F", "°C", "°F"):  # nobody logs coulombs or farads, and the connection's unit check would tell
        return f"deg{text[-1]}"
    try:
        parse_unit(text)
    except InputError:
        if unit := unit_named(text, _SIGNAL_UNITS):
            return unit
        raise
    return text
