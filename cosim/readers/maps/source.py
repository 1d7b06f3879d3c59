"""Where a map comes from, the options that follow its name, and what has been noted while reading it."""

from dataclasses import dataclass, field

from evcosim.fmus.errors import InputError, unknown
from evcosim.plants.maps import AXIS_UNITS

OPTIONS = (
    *("rows", "columns"),  # which axis runs down the first column, or along the first row
    *AXIS_UNITS,  # the column or variable that holds this axis
    *(f"{axis}_unit" for axis in AXIS_UNITS),
    *("value", "value_unit", "sheet", "variable", "table", "decimal", "encoding"),
)


class NotAMapError(InputError):
    """Nothing in the file looks like a map."""


@dataclass
class Source:
    origin: str
    """What a message begins with."""
    file_name: str = ""
    """Empty for an inline table, which takes no options."""
    options: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _used: set[str] = field(default_factory=set)

    def check_options(self) -> None:
        for key in self.options:
            if key not in OPTIONS:
                raise InputError(f"{self.origin}: {unknown('option of a map', key, OPTIONS)}")
        if self.options.get("decimal", "point") not in ("point", "comma"):
            raise InputError(f"{self.origin}: the option decimal is point or comma")

    def option(self, key: str) -> str:
        self._used.add(key)
        return self.options.get(key, "")

    def refuse_unused_options(self) -> None:
        if unused := [key for key in self.options if key not in self._used]:
            raise InputError(f"{self.origin}: the option {unused[0]} does not apply to this map; leave it out")

    def error(self, cause: str, place: str = "") -> InputError:
        return InputError(f"{', '.join(filter(None, [self.origin, place]))}: {cause}")

    def ambiguous(self, cause: str, *choices: str, inline: str = "") -> InputError:
        """`choices` are the options that would settle it. `inline` is what to write in the table instead."""
        if not self.file_name:
            return self.error(f"{cause}; {inline}" if inline else cause)
        settings = self.options | dict(pair.split("=", 1) for pair in choices[0].split(","))
        example = f"{self.file_name}::{','.join(f'{key}={value}' for key, value in settings.items())}"
        written = f"{inline}, or " if inline else ""
        return self.error(f'{cause}; {written}add the option {" or ".join(choices)}, as in "{example}"')
