"""What the charging controllers share: ports, a filter on the measurements, the end of a session, and the limits."""

from dataclasses import replace
from enum import IntEnum

import casadi as ca

from evcosim.controllers import sensors
from evcosim.controllers.charging.model import Charge, Controls, Session
from evcosim.fmus.controller import Controller
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr, variables_of
from evcosim.plants.battery import pack as cells
from evcosim.plants.battery import prediction
from evcosim.plants.battery.heating import Heating, heat_pump_cop, heat_pump_limit
from evcosim.plants.common import TEMPERATURE_RANGE, clip
from evcosim.plants.vehicles import VehicleData, VehicleName, vehicle_named

_FULL = 0.9995  # a pack only approaches 1
_OVERSHOOT = 1e-4  # the last sample aims this far past the target, so that no further one is needed
_MIN_SPAN = 1e-3
_SMALL_RATE = 0.1 / 3600  # capacities a second; an acceptance under it says little of the pack's at other states
_PRIOR_WARMING = 1.0  # K; so much warming weighs as much as the prior in the estimate of the heat
_HEAT_SCALES = (0.4, 2.0)
_AT_LIMIT = 0.95  # a plan that takes this share of the fitted acceptance means to take all that the pack allows


class Phase(IntEnum):
    """Values of `status` that are no failures."""

    UNPLUGGED = 10
    TARGET_REACHED = 11
    OUT_OF_REACH = 12


class Supervisor:
    """Declares a charging controller. The caller chooses controls from `charge` and hands them to `apply`."""

    def __init__(self, name: str, description: str, parameter_set: VehicleName, *, priced: bool = True) -> None:
        meanings = {int(phase): phase.name.lower().replace("_", " ") for phase in Phase}
        self.block = block = Controller(name, description, sample_time=5.0, statuses=meanings)
        vehicle = vehicle_named(parameter_set)
        self.pack_values, self.heating_values = prediction.predicted_pack(vehicle), vehicle.part(Heating)
        self._plugged_in = block.input("plugged_in", "1", "1 while connected to a charger", 1.0) > 0.5
        measured = self._session_ports(priced)
        self._soc, self._temperature = self._filtered(measured)
        self._goal = ca.fmin(measured.soc_target, _FULL)
        session = replace(
            measured,
            soc=self._soc,
            battery_temperature=self._temperature,
            soc_target=ca.fmax(self._goal, self._soc + _MIN_SPAN),
        )
        self.charge = Charge(self._reporting_pack(vehicle), block.parameters(self.heating_values), session)

        # Noise must not reopen a finished session; a higher target or a new session does.
        reached_goal = block.state("reached_goal", "1", "The target that this session has reached, or -1", -1.0)
        self._done = self._plugged_in * (ca.fmax(self._soc, reached_goal) >= self._goal)
        block.update(reached_goal, ca.if_else(self._done, self._goal, -1))
        max_duration = block.parameter(
            "max_duration", "s", "A target further away is out of reach", 86400.0, minimum=1.0
        )
        possible = (session.available_power > self.charge.base_load) * (self.charge.rough_duration <= max_duration)
        possible *= 1 - self._is_above_voltage_limit
        self._out_of_reach = ca.logic_or(measured.soc_target > 1, (1 - self._done) * (1 - possible))
        self.planning: Expr = self._plugged_in * (1 - self._done) * possible
        """Whether there is anything to optimise at this sample"""

        self.cold_start = self._has_jumped(session.available_power)
        """Whether the previous plan is no guide"""

    def _has_jumped(self, available: Expr) -> Expr:
        goal = self.block.state("planned_goal", "1", "The target of the previous sample's plan, or -1", -1.0)
        power = self.block.state("planned_power", "W", "The power that was available for that plan")
        self.block.update(goal, ca.if_else(self.planning, self._goal, -1))
        self.block.update(power, available)
        return ca.logic_or(ca.fabs(self._goal - goal) > 0.02, ca.fabs(available - power) > 0.2 * power)

    def _session_ports(self, priced: bool) -> Session:
        ports = {}
        for v in variables_of(Session()):
            if v.name == "time_price":
                ports[v.name] = self.block.shared_parameter(v)
            elif priced or not v.name.endswith("_price"):
                plausible = sensors.TEMPERATURE if v.unit == "K" else sensors.SOC if v.name == "soc" else None
                port = self.block.input(
                    v.name, v.unit, v.description, v.start[0], minimum=v.minimum, maximum=v.maximum, plausible=plausible
                )
                ports[v.name] = ca.fmax(port, 0) if v.name == "soc_target" else clip(port, v.minimum, v.maximum)
        return Session(**ports)

    def _filtered(self, measured: Session) -> tuple[Expr, Expr]:
        """Charge and temperature: the model's prediction, pulled towards each measurement."""
        block = self.block
        lag = block.parameter("filter_time", "s", "Time constant of the measurements' filter", 30.0, minimum=0.0)
        self._expected = (
            block.state("expected_soc", "1", "State of charge expected at the next sample"),
            block.state("expected_temperature", "K", "Temperature expected at the next sample", ZERO_CELSIUS),
        )
        samples = block.state("samples_plugged_in", "1", "Samples so far in this session")
        block.update(samples, self._plugged_in * (samples + block.inputs_valid))
        # A session begins with a running mean. While a sensor is out, the prediction alone carries on.
        gain = ca.fmax(block.sample_time / (lag + block.sample_time), 1 / (samples + 1))
        gain *= ca.logic_or(block.inputs_valid, samples == 0)
        soc, temperature = (
            expected + gain * (value - expected)
            for expected, value in zip(self._expected, (measured.soc, measured.battery_temperature), strict=True)
        )
        self._innovation = (samples > 0) * (temperature - self._expected[1])
        return soc, clip(temperature, TEMPERATURE_RANGE["minimum"], TEMPERATURE_RANGE["maximum"])

    def _reporting_pack(self, vehicle: VehicleData) -> cells.Pack:
        """The model of the pack, its acceptance scaled to what the battery manager reports.

        It sets `_acceptance`, which bounds the present charging power, and `_is_above_voltage_limit`.
        """
        pack, now = self.block.parameters(self.pack_values), (self._temperature, self._soc)
        reported = self.block.input("acceptance", "W", "Most chemical power that the pack takes; -1 if unknown", -1.0)
        if not isinstance(pack, prediction.LimitedPack):
            factor = ca.if_else(reported >= 0, ca.fmin(reported / (cells.charge_acceptance(pack, *now) + 1e-9), 100), 1)
            pack = replace(pack, acceptance_peak=factor * pack.acceptance_peak)
            self._acceptance, self._is_above_voltage_limit = cells.charge_acceptance(pack, *now), 0
            return pack
        # A plan rests on a smooth fit. What is applied keeps to the maps and the voltage limit as they are given.
        circuit = prediction.given_circuit(self.block, vehicle, pack, *now)
        given, small = pack.acceptance_scale * circuit.acceptance, _SMALL_RATE * pack.capacity * pack.voltage_empty
        self._acceptance = ca.if_else(reported >= 0, reported, given)
        self._is_above_voltage_limit = replace(circuit, soc=self._goal).open_circuit_voltage >= pack.voltage_max
        factor = ca.fmin((self._acceptance + small) / (given + small), 100)
        return replace(
            pack, acceptance_scale=factor * pack.acceptance_scale, heat_scale=self._heat_scale(pack.heat_scale)
        )

    def _heat_scale(self, prior: Expr) -> Expr:
        """The warming that the resistance has caused in this session, over what the model gives for it.

        A map of resistance that is right for the voltage can be far off for the heat, and the heat decides how fast
        a plan dares to charge.
        """
        self._warming = (
            self.block.state("modelled_warming", "K", "Warming by the model's resistance in this session"),
            self.block.state("observed_warming", "K", "Warming in this session that heating and air do not explain"),
        )
        modelled, observed = self._warming
        return prior * clip(
            (observed / ca.fmax(prior, 1e-3) + _PRIOR_WARMING) / (modelled + _PRIOR_WARMING), *_HEAT_SCALES
        )

    def at_the_limit(self) -> Controls:
        """Charge as fast as allowed, with a thermostat on the pack's heater and the heat pump on for the cabin."""
        block, charge, temperature = self.block, self.charge, self._temperature
        low, high = (
            block.parameter(f"heater_{name}", "K", f"Thermostat: {text}", ZERO_CELSIUS + celsius, **TEMPERATURE_RANGE)
            for name, text, celsius in (("on_below", "heat a colder pack", 20), ("off_above", "stop heating here", 25))
        )
        was_on = block.state("thermostat", "1", "1 while the thermostat asks for heat")
        on = self._plugged_in * (temperature < ca.if_else(was_on, high, low))
        block.update(was_on, on)
        pumping = ca.logic_or(on, heat_pump_cop(charge.heating, temperature) > 1)
        heater = on * 0.5 * (charge.session.available_power - charge.base_load)  # a weak charger must still charge
        return Controls(charge.session.available_power, heater, pumping * charge.heating.heat_pump_max)

    def _within_limits(self, requested: Controls) -> Controls:
        charge, soc, temperature = self.charge, self._soc, self._temperature
        heat_pump = clip(requested.heat_pump, 0, heat_pump_limit(charge.heating, temperature, charge.cabin_demand))
        spare = charge.session.available_power - charge.load(temperature, Controls(heat_pump=heat_pump))
        room = ca.fmin(charge.heating.heater_max - charge.cabin_heater(temperature, heat_pump), spare)
        u = Controls(0.0, clip(requested.heater, 0, ca.fmax(room, 0)), heat_pump)
        missing = cells.stored_energy(charge.pack, self._goal + _OVERSHOOT) - cells.stored_energy(charge.pack, soc)
        allowed = ca.fmin(charge.from_charger(temperature, soc, charge.load(temperature, u)), self._acceptance)
        most = ca.fmin(allowed, missing / self.block.sample_time)
        u = u._replace(charging=ca.fmax(0, ca.fmin(requested.charging, most)))
        return Controls(*(self._plugged_in * (1 - self._done) * power for power in u))

    def apply(self, requested: Controls, status: Expr = 0, iterations: Expr = 0) -> None:
        """Give the outputs. Once the target is reached the charger only covers the car's own load."""
        block, charge, soc, temperature = self.block, self.charge, self._soc, self._temperature
        u = self._within_limits(requested)
        request = self._plugged_in * ca.fmin(charge.grid_power(temperature, soc, u), charge.session.available_power)
        block.output("power_request", "W", "Power asked of the charger", request, start=0)
        block.output("heater_request", "W", "Power asked of the heater for the pack", u.heater, start=0)
        block.output("heat_pump_request", "W", "Power asked of the heat pump", u.heat_pump, start=0)
        block.output("done", "1", "1 once the target is reached, until the car is unplugged", self._done)
        warming, filling = charge.rates(temperature, soc, u)
        block.update(self._expected[0], soc + block.sample_time * filling)
        block.update(self._expected[1], temperature + block.sample_time * warming)
        if isinstance(charge.pack, prediction.LimitedPack):
            heat = cells.joule_heat(
                prediction.local(charge.pack, temperature, soc), temperature, charge.current(soc, u)
            )
            step, (modelled, observed) = block.sample_time * heat / charge.pack.heat_capacity, self._warming
            block.update(modelled, self._plugged_in * (modelled + step))
            block.update(observed, self._plugged_in * (observed + charge.pack.heat_scale * step + self._innovation))

        status = self.planning * status
        phase = ca.if_else(self._out_of_reach, int(Phase.OUT_OF_REACH), self._done * int(Phase.TARGET_REACHED))
        phase = ca.if_else(self._plugged_in, phase, int(Phase.UNPLUGGED))
        block.report(ca.if_else(status != 0, status, phase), self.planning * iterations)

    def follow(self, planned: Controls, status: Expr, iterations: Expr, duration: Expr, cost: Expr) -> Expr:
        """Apply a plan's first controls, or charge at the limit if there is no plan. Returns whether there is one."""
        usable = self.planning * (status == 0)
        fallback = self.at_the_limit()
        if isinstance(pack := self.charge.pack, prediction.LimitedPack):
            fitted = prediction.charge_acceptance(pack, self._temperature, self._soc)
            planned = planned._replace(
                charging=ca.if_else(planned.charging >= _AT_LIMIT * fitted, self._acceptance, planned.charging)
            )
        self.apply(
            Controls(*(ca.if_else(usable, *pair) for pair in zip(planned, fallback, strict=True))), status, iterations
        )
        for name, unit, text, value in (("time", "s", "Time", duration), ("cost", "SEK", "Cost", cost)):
            description = f"{text} to the target as planned; 0 without a plan"
            self.block.output(f"{name}_remaining", unit, description, ca.if_else(usable, value, 0))
        return usable
