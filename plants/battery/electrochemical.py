"""A pack of equal cells that each follow the SPMe, with what a plant needs of a `Circuit`."""

import casadi as ca
import numpy as np

from evcosim.fmus.errors import InputError
from evcosim.fmus.plant import Plant
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr
from evcosim.plants.battery import pack as physics
from evcosim.plants.battery import spme
from evcosim.plants.battery.circuit import Circuit
from evcosim.plants.vehicles import VehicleData
from evcosim.plants.vehicles.electrochemistry import Cell

_LOWEST_VOLTAGE_SHARE = 0.55  # of the voltage without load; near 0.5, more current gives less power
_NEWTON_STEPS = 5


def cell_of(vehicle: VehicleData) -> Cell:
    if vehicle.electrochemistry is None:
        raise InputError(
            f"vehicle {vehicle.name} has no electrochemical cell: make one with `evcosim vehicle --from-cell OKane2022 "
            "--series 96 --parallel 44 --out pack.toml`, and add `--vehicle pack.toml`"
        )
    return vehicle.electrochemistry


def cells_in_series(vehicle: VehicleData) -> float:
    """It is a whole number, unless a file has scaled the pack to another voltage."""
    voltages = spme.open_circuit_voltage(cell_of(vehicle), ca.DM(np.linspace(0, 1, 101)), ZERO_CELSIUS + 25)
    count = vehicle["pack.voltage_v"] / float(np.trapezoid(np.ravel(voltages.full()), dx=0.01))
    return float(round(count)) if abs(round(count) / count - 1) < 1e-3 else count


class CellCircuit:
    """Declares the cells' states in a plant. `manager` is the equivalent circuit, whose limits the pack keeps."""

    def __init__(self, block: Plant, vehicle: VehicleData, manager: Circuit) -> None:
        cell, pack, temperature = cell_of(vehicle), manager.pack, manager.temperature
        self._manager, self._cell = manager, cell
        self._series = cells_in_series(vehicle)
        self._mixing = block.parameter(
            "mixing_heat", "1", "1 adds the heat of diffusion in the particles", 0.0, minimum=0.0, maximum=1.0
        )
        self._parallel = pack.capacity / cell.capacity
        # As departures from rest, the states start at zero whatever the charge.
        places = [
            *(("negative", k, "Stoichiometry at node {} of the negative particle") for k in range(len(spme.RADII))),
            *(("positive", k, "Stoichiometry at node {} of the positive particle") for k in range(len(spme.RADII))),
            *(("electrolyte", k, "Relative concentration in volume {}") for k in range(sum(spme.VOLUMES))),
        ]
        self._states = [
            block.state(f"{name}_{k + 1}", "1", f"{text.format(k + 1)}, less that at rest") for name, k, text in places
        ]
        values = [rest + state for rest, state in zip(spme.at_rest(cell, manager.soc), self._states, strict=True)]
        resistances = [physics.internal_resistance(each, temperature) for each in (pack, manager.maps.nominal)]
        self._model = spme.Spme(cell, values, temperature, resistances[0] / resistances[1])
        self.open_circuit_voltage = manager.open_circuit_voltage

        limits, unlimited = manager.limits, manager.without_voltage_limits()
        charging, discharging = (
            power / manager.open_circuit_voltage for power in (unlimited.acceptance, unlimited.discharge_limit)
        )
        lowest = _LOWEST_VOLTAGE_SHARE * self.voltage(0.0)
        if limits:
            charging = ca.fmin(charging, ca.fmax(-self._current_at(limits.voltage_max), 0))
            lowest = ca.fmax(lowest, limits.voltage_min)
        self.most_currents = charging, ca.fmin(discharging, ca.fmax(self._current_at(lowest), 0))
        """In charge and in discharge [A]."""
        self.acceptance = charging * self.open_circuit_voltage

    def _current_at(self, voltage: Expr) -> Expr:
        return self._parallel * self._model.current_at_voltage(voltage / self._series)

    def voltage(self, current: Expr) -> Expr:
        """At the terminals [V]."""
        return self._series * self._model.voltage(current / self._parallel)

    def anode_potential(self, current: Expr) -> Expr:
        """[V]"""
        return self._model.anode_potential(current / self._parallel)

    def current_for(self, power: Expr) -> Expr:
        """[A], for a power that the cells can give."""
        model, each = self._model, power / (self._series * self._parallel)
        return self._parallel * spme.newton(
            lambda current: current * model.voltage(current) - each,
            lambda current: ca.fmax(model.voltage(current) - current * model.resistance(current), 0.1),
            0.0,
            _NEWTON_STEPS,
        )

    def chemical_power(self, current: Expr) -> Expr:
        """[W]. By default it is taken at the particles' surfaces, as in PyBaMM, which leaves out the heat of mixing."""
        surface = self._series * self._model.surface_voltage
        return (surface + self._mixing * (self.open_circuit_voltage - surface)) * current

    def heat(self, current: Expr) -> Expr:
        """The chemical power that does not reach the terminals [W]."""
        return self.chemical_power(current) - self.voltage(current) * current

    def reversible_heat(self, current: Expr) -> Expr:
        """[W]"""
        return self._series * self._parallel * self._model.reversible_heat(current / self._parallel)

    def state_rates(self, current: Expr) -> list[tuple[Expr, Expr]]:
        """Each state with its derivative."""
        filling = physics.soc_rate(self._manager.pack, current)
        spans = np.subtract(spme.at_rest(self._cell, 1.0), spme.at_rest(self._cell, 0.0)).tolist()
        rates = self._model.rates(current / self._parallel)
        return [(state, rate - span * filling) for state, rate, span in zip(self._states, rates, spans, strict=True)]
