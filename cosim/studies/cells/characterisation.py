"""Charging a cell's SPMe as a laboratory would, to find its maps. Currents are positive in charge here."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from evcosim.fmus.errors import RunError
from evcosim.plants.battery import spme
from evcosim.plants.profiles import Array
from evcosim.plants.vehicles.electrochemistry import Cell

_MIN_RATE = 0.002  # per hour; it lets a charge that is integrated over the state of charge come to an end


@dataclass(frozen=True)
class Charge:
    """Each has a value at each state of charge."""

    time: Array
    current: Array
    allowed: Array
    """The current that the anode and the cap allow, whatever the voltage."""
    voltage: Array
    anode: Array


class Cycler:
    """It charges from rest at a fixed temperature, as fast as a cap, the voltage and the anode's potential allow."""

    def __init__(self, cell: Cell, voltage_max: float, anode_min: float, socs: Sequence[float]) -> None:
        self._cell, self._socs = cell, socs
        states, conditions = ca.SX.sym("states", spme.STATES + 1), ca.SX.sym("conditions", 2)
        temperature, cap = ca.vertsplit(conditions)
        model = spme.Spme(cell, ca.vertsplit(states)[:-1], temperature)
        allowed = ca.fmax(ca.fmin(cap, -model.current_at_anode_potential(anode_min)), 0)
        current = ca.fmax(ca.fmin(allowed, -model.current_at_voltage(voltage_max)), _MIN_RATE * cell.capacity / 3600)
        per_soc = ca.vertcat(*model.rates(-current), 1) * cell.capacity / current
        options = {"reltol": 1e-5, "abstol": 1e-7, "max_num_steps": 50_000, "disable_internal_warnings": True}
        problem = {"x": states, "p": conditions, "ode": ca.cse(per_soc)}
        self._integrator = ca.integrator("cycler", "cvodes", problem, socs[0], list(socs), options)
        shown = [states[-1], current, allowed, model.voltage(-current), model.anode_potential(-current)]
        self._observe = ca.Function("observe", [states, conditions], shown)

    def charge(self, temperature: float, rate: float) -> Charge:
        """At a temperature [K], with the current capped at this many capacities an hour."""
        conditions = [temperature, rate * self._cell.capacity / 3600]
        try:
            states = self._integrator(x0=[*spme.at_rest(self._cell, self._socs[0]), 0], p=conditions)["xf"]
        except RuntimeError:
            raise RunError(f"{self._cell.name}: its SPMe has no solution for a charge at {temperature:.0f} K") from None
        return Charge(*(np.array(each).ravel() for each in self._observe(states, conditions)))
