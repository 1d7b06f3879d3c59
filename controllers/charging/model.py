"""The charging problem of Patel and Kaimal (2026), ch. 4, which the PMP and the direct solvers both work from.

The states are the pack's temperature and state of charge. Their (4.8) counts the cabin's heat twice; here it
counts once, as in Hanson and Zhao (2022), (3.14).
"""

from dataclasses import dataclass
from typing import NamedTuple

import casadi as ca

from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr, quantity
from evcosim.plants.battery import heating as climate
from evcosim.plants.battery import pack as cells
from evcosim.plants.battery import prediction
from evcosim.plants.battery.heating import Heating
from evcosim.plants.battery.pack import Pack
from evcosim.plants.charging import JOULES_PER_KWH
from evcosim.plants.common import TEMPERATURE_RANGE

INTERVALS = 25
"""Of Heun's method, which chooses the controls at both ends of each: as many choices as the thesis' 50 Euler steps."""


@dataclass(frozen=True, kw_only=True)
class Session:
    """Where a charge starts, where it is to end, and under what conditions."""

    soc: Expr = quantity("1", "State of charge", 0.4, minimum=0.0, maximum=1.0)
    soc_target: Expr = quantity("1", "State of charge to reach", 0.9, minimum=0.0, maximum=1.0)
    battery_temperature: Expr = quantity("K", "Temperature of the pack", 300.0, **TEMPERATURE_RANGE)
    ambient_temperature: Expr = quantity("K", "Temperature of the outside air", ZERO_CELSIUS, **TEMPERATURE_RANGE)
    cabin_demand: Expr = quantity("W", "Heat that the cabin asks for", 2100.0, minimum=0.0)
    available_power: Expr = quantity("W", "Most power that the charger gives", 150e3, minimum=0.0)
    time_price: Expr = quantity("SEK/h", "Cost of time", 250.0, minimum=0.0)
    energy_price: Expr = quantity("SEK/kWh", "Price of energy from the grid", 8.7, minimum=0.0)
    warmth_price: Expr = quantity("SEK/K", "What a warmer pack at the end is worth", 0.0)


class Controls(NamedTuple):
    """In W, none of them negative."""

    charging: Expr = 0.0
    """Chemical power into the cells"""
    heater: Expr = 0.0
    """For the pack"""
    heat_pump: Expr = 0.0


class Limits(NamedTuple):
    """By how much each is exceeded [W]."""

    acceptance: Expr
    charger: Expr
    heater: Expr
    cabin: Expr
    """The heat pump gives the cabin no more than it asks for"""


@dataclass(frozen=True)
class Charge:
    """A car at a charger. Its values may be numbers or symbols."""

    pack: Pack
    heating: Heating
    session: Session

    def cabin_heater(self, temperature: Expr, heat_pump: Expr) -> Expr:
        """[W]; a demand beyond the heater's rating is cut to it."""
        return climate.cabin_heater_power(self.heating, temperature, heat_pump, self.cabin_demand)

    @property
    def cabin_demand(self) -> Expr:
        return ca.fmin(self.session.cabin_demand, self.heating.cabin_heater_efficiency * self.heating.heater_max)

    def load(self, temperature: Expr, u: Controls) -> Expr:
        """What the car uses beside charging [W]."""
        return u.heater + u.heat_pump + self.cabin_heater(temperature, u.heat_pump) + self.heating.auxiliary_power

    @property
    def base_load(self) -> Expr:
        """The load with the pack's heater and the heat pump off [W]."""
        return self.cabin_demand / self.heating.cabin_heater_efficiency + self.heating.auxiliary_power

    def current(self, soc: Expr, u: Controls) -> Expr:
        return cells.current_at_chemical_power(self.pack, soc, -u.charging)

    def losses(self, temperature: Expr, soc: Expr, u: Controls) -> Expr:
        """The power from the grid that is not stored [W]."""
        pack = prediction.local(self.pack, temperature, soc)
        return cells.joule_heat(pack, temperature, self.current(soc, u)) + self.load(temperature, u)

    def grid_power(self, temperature: Expr, soc: Expr, u: Controls) -> Expr:
        return u.charging + self.losses(temperature, soc, u)

    def rates(self, temperature: Expr, soc: Expr, u: Controls) -> tuple[Expr, Expr]:
        """Of the temperature [K/s] and of the state of charge [1/s]."""
        current = self.current(soc, u)
        heat = climate.heat_into_pack(self.heating, temperature, u.heater, u.heat_pump)
        warming = prediction.temperature_rate(
            self.pack, temperature, soc, current, heat, self.session.ambient_temperature
        )
        return warming, cells.soc_rate(self.pack, current)

    def limits(self, temperature: Expr, soc: Expr, u: Controls) -> Limits:
        cabin_heater = self.cabin_heater(temperature, u.heat_pump)
        return Limits(
            acceptance=u.charging - prediction.charge_acceptance(self.pack, temperature, soc),
            charger=self.grid_power(temperature, soc, u) - self.session.available_power,
            heater=u.heater + cabin_heater - self.heating.heater_max,
            cabin=-cabin_heater,
        )

    def price_of(self, power: Expr) -> Expr:
        """The cost of a second in which this power is drawn [SEK/s]."""
        return self.session.time_price / 3600 + self.session.energy_price / JOULES_PER_KWH * power

    def cost_rate(self, temperature: Expr, soc: Expr, u: Controls) -> Expr:
        """[SEK/s]. As in the thesis' (4.13) it leaves out `stored_cost`, which no control changes."""
        return self.price_of(self.losses(temperature, soc, u))

    @property
    def stored_cost(self) -> Expr:
        """What the energy that ends up in the cells costs [SEK]."""
        start, end = (cells.stored_energy(self.pack, soc) for soc in (self.session.soc, self.session.soc_target))
        return self.session.energy_price / JOULES_PER_KWH * (end - start)

    @property
    def typical_cost_rate(self) -> Expr:
        """A positive scale for `cost_rate` [SEK/s]."""
        return self.price_of(self.base_load + 1000) + 1e-9

    def from_charger(self, temperature: Expr, soc: Expr, load: Expr) -> Expr:
        """The chemical power that the charger allows beside this load [W]."""
        left = ca.fmax(0, self.session.available_power - load)
        current = cells.current_at_terminal_power(
            prediction.local(self.pack, temperature, soc), temperature, soc, -left
        )
        return -current * cells.open_circuit_voltage(self.pack, soc)

    def most_charging(self, temperature: Expr, soc: Expr, load: Expr) -> Expr:
        """The chemical power that both pack and charger allow [W]."""
        return ca.fmin(
            self.from_charger(temperature, soc, load), prediction.charge_acceptance(self.pack, temperature, soc)
        )

    @property
    def warm_temperature(self) -> Expr:
        """Where the pack has left most of its cold derating behind [K]."""
        warm = self.pack.acceptance_cold + 1.5 * self.pack.acceptance_cold_width
        if isinstance(self.pack, prediction.LimitedPack):  # a map may rise all the way to its hot derating
            return ca.fmin(warm, self.pack.acceptance_hot - 10)
        return warm

    @property
    def rough_duration(self) -> Expr:
        """The time to the target [s] at the limit, with or without a wait for the pack to warm or cool.

        It is right within a factor of about two.
        """
        pack, start = self.pack, self.session.battery_temperature
        ready = ca.fmin(ca.fmax(start, self.warm_temperature), pack.acceptance_hot)
        warming = 2 * (self.heating.heater_max - self.cabin_heater(start, 0.0) + 1000)
        pumping = climate.heat_pump_limit(self.heating, start, self.cabin_demand)
        cooling = cells.ambient_loss(pack, start, self.session.ambient_temperature)
        cooling -= climate.heat_into_pack(self.heating, start, 0.0, pumping)
        wait = pack.heat_capacity * ca.fmax((ready - start) / warming, (start - ready) / ca.fmax(cooling, 1))
        return ca.fmin(self._duration_at(start), wait + self._duration_at(ready))

    def _duration_at(self, temperature: Expr) -> Expr:
        parts = 4
        step = (self.session.soc_target - self.session.soc) / parts
        duration = 0.0
        for k in range(parts):
            soc = self.session.soc + (k + 0.5) * step
            power = self.most_charging(temperature, soc, self.base_load)
            duration += step * self.pack.capacity * cells.open_circuit_voltage(self.pack, soc) / (power + 1e-3)
        return duration
