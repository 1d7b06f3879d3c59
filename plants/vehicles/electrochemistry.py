"""The section [electrochemistry] of a vehicle file: one cell's electrodes and electrolyte, as numbers and tables.

Values are in SI units. A table by temperature has rows of its argument and a value at each of `temperatures_k`.
"""

import json
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from evcosim.fmus.errors import InputError

SECTION = "electrochemistry"
FARADAY = 96485.33212  # C/mol

Rows = tuple[tuple[float, ...], ...]


def _rising(rows: Rows) -> Rows:
    if any(len(row) < 2 or len(row) != len(rows[0]) for row in rows):
        raise ValueError("each row needs its argument and as many values as the first row")
    if any(after[0] <= before[0] for before, after in pairwise(rows)):
        raise ValueError("the first column must rise")
    return rows


def _positive(rows: Rows) -> Rows:
    if any(value <= 0 for row in rows for value in row[1:]):
        raise ValueError("the values must be above zero")
    return rows


Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(gt=0, le=1)]
Curve = Annotated[tuple[tuple[float, float], ...], Field(min_length=2, max_length=201), AfterValidator(_rising)]
ByTemperature = Annotated[Rows, Field(min_length=1, max_length=41), AfterValidator(_rising), AfterValidator(_positive)]


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Layer(_Part):
    thickness_m: Positive
    porosity: Share
    transport_efficiency: Share
    """The electrolyte's effective diffusivity and conductivity in this layer, over those in bulk."""


class Electrode(Layer):
    active_fraction: Share
    particle_radius_m: Positive
    max_concentration_mol_m3: Positive
    conductivity_s_m: Positive
    """The effective one of the solid."""
    stoichiometry_empty: Share
    stoichiometry_full: Share
    potential_v: Curve
    """Open-circuit, by stoichiometry, at the reference temperature."""
    entropic_v_k: Curve
    diffusivity_m2_s: ByTemperature
    """By stoichiometry."""
    exchange_current_a_m2: ByTemperature
    """By stoichiometry x, at the electrolyte's resting concentration, and divided by 2 sqrt(x (1 - x))."""
    exchange_exponent: Annotated[float, Field(ge=0, le=2)]
    """Of the electrolyte's concentration in the exchange current."""


class Electrolyte(_Part):
    concentration_mol_m3: Positive
    """At rest. The tables are by the concentration over this."""
    diffusivity_m2_s: ByTemperature
    conductivity_s_m: ByTemperature
    anion_transference: ByTemperature
    thermodynamic_factor: ByTemperature


class Cell(_Part):
    name: str
    area_m2: Positive
    """Of all its electrode pairs together."""
    reference_temperature_k: Positive
    temperatures_k: Annotated[tuple[Positive, ...], Field(min_length=2, max_length=10)]
    negative: Electrode
    separator: Layer
    positive: Electrode
    electrolyte: Electrolyte

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(after <= before for before, after in pairwise(self.temperatures_k)):
            raise ValueError("temperatures_k must rise")
        for name in ("negative", "positive", "electrolyte"):
            for key, rows in getattr(self, name):
                by_temperature = isinstance(rows, tuple) and key not in ("potential_v", "entropic_v_k")
                if by_temperature and len(rows[0]) != len(self.temperatures_k) + 1:
                    raise ValueError(f"each row of {name}.{key} needs a value for each of temperatures_k")
        negative, positive = self.window(self.negative), -self.window(self.positive)
        if negative <= 0 or abs(positive / negative - 1) > 0.01:
            raise ValueError(
                f"between empty and full the negative electrode takes {negative / 3600:.4g} Ah and the positive gives "
                f"{positive / 3600:.4g} Ah; they must be equal, and above zero"
            )
        return self

    def sites(self, electrode: Electrode) -> float:
        """The charge that takes an electrode's stoichiometry from 0 to 1 [A s]."""
        volume = self.area_m2 * electrode.thickness_m * electrode.active_fraction
        return FARADAY * volume * electrode.max_concentration_mol_m3

    def window(self, electrode: Electrode) -> float:
        """The charge that an electrode gains from the empty cell to the full one [A s]."""
        return self.sites(electrode) * (electrode.stoichiometry_full - electrode.stoichiometry_empty)

    @property
    def capacity(self) -> float:
        """[A s]"""
        return self.window(self.negative)

    def as_toml(self) -> list[str]:
        values = self.model_dump()
        parts = {f"{SECTION}.{name}": values.pop(name) for name in ("negative", "separator", "positive", "electrolyte")}
        lines = []
        for heading, part in ({SECTION: values} | parts).items():
            lines += ["", f"[{heading}]"]
            lines += [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in part.items()]
        return lines


def cell_from(section: Any) -> Cell:
    try:
        return Cell.model_validate(section)
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join([SECTION, *(part for part in problem["loc"] if isinstance(part, str))])
        cause = problem["msg"].removeprefix("Value error, ")
        raise InputError(f"{key}: {cause[0].lower()}{cause[1:]}; `evcosim vehicle --from-cell` writes it") from None
