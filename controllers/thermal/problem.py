"""Battery temperature tracking, in the three steps of Patel and Kaimal (2026), chapter 6.

The steady-state target and the Riccati equation are taken on the temperature alone: the charge is an
integrator that no control reaches, so neither exists with it.
"""

from dataclasses import dataclass

import casadi as ca

from evcosim.controllers.solvers import Ocp, Soft
from evcosim.controllers.thermal.rules import Command, Limits, Setpoint, admissible
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr, quantity
from evcosim.plants.battery import coolant
from evcosim.plants.battery import pack as physics
from evcosim.plants.battery.circuit import reduced_pack
from evcosim.plants.battery.coolant import CoolantLoop
from evcosim.plants.battery.pack import Pack
from evcosim.plants.common import TEMPERATURE_RANGE, clip
from evcosim.plants.vehicles import VehicleName, vehicle_named

PUMP_SCALE = 100.0  # rad/s
HEAT_SCALE = 1000.0  # W

_NAMES = {
    "temperature": ("K", "Temperature of the pack"),
    "soc": ("1", "State of charge"),
    "pump_speed": ("rad/s", "Speed of the coolant's pump"),
    "heat": ("W", "Heat into the coolant; negative cools"),
    "lowest_heat": ("W", "Lower bound of that heat"),
    "highest_heat": ("W", "Upper bound of that heat"),
    "current": ("A", "Forecast of the pack's current in the stage"),
    "ambient": ("K", "Temperature of the outside air"),
    "speed": ("m/s", "Recent mean speed"),
    "unknown_heat": ("W", "Estimate of the heat that the model lacks"),
    "step": ("s", "Length of a stage"),
    "reference": ("K", "Temperature to hold"),
    "soc_reference": ("1", "State of charge at the start"),
    "target_pump_speed": ("rad/s", "Pump speed that holds the reference"),
    "target_heat": ("W", "Heat that holds the reference"),
    "last_weight": ("1/K2", "Weight of the last error"),
}


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """Table 6.2 of the thesis."""

    temperature_weight: Expr = quantity("1/K2", "Weight of the temperature's error", 10.0, minimum=1e-6)
    soc_weight: Expr = quantity("1", "Weight of the change in state of charge", 0.1, minimum=0.0)
    pump_weight: Expr = quantity("1", "Weight of 100 rad/s of pump speed beyond the target's", 1.0, minimum=1e-6)
    heat_weight: Expr = quantity("1", "Weight of 1 kW of heat beyond the target's", 1.0, minimum=1e-6)
    violation_weight: Expr = quantity("1/K2", "Weight of a temperature beyond its limit", 1e5, minimum=1.0)
    pack_min: Expr = quantity("K", "Lowest temperature of the pack", ZERO_CELSIUS - 20, **TEMPERATURE_RANGE)
    pack_max: Expr = quantity("K", "Highest temperature of the pack", ZERO_CELSIUS + 50, **TEMPERATURE_RANGE)
    terminal_weight: Expr = quantity(
        "1/K2", "Weight of the last error; 0 takes the Riccati equation's", 0.0, minimum=0.0
    )


@dataclass(frozen=True)
class Load:
    """What heats the pack besides the coolant."""

    current: Expr
    ambient: Expr
    speed: Expr
    unknown_heat: Expr


@dataclass(frozen=True)
class PredictionModel:
    """The parameter sets, as numbers or as a block's or a problem's symbols."""

    pack: Pack
    loop: CoolantLoop
    limits: Limits
    tuning: Tuning

    def temperature_rate(self, temperature: Expr, command: Command, load: Load) -> Expr:
        heat = coolant.steady_heat(self.loop, command.pump_speed, command.heat) + load.unknown_heat
        return physics.temperature_rate(self.pack, temperature, load.current, heat, load.ambient, load.speed)

    def heat_gain(self, pump_speed: Expr) -> Expr:
        """Warming per joule put into the coolant [K/J]."""
        return coolant.steady_heat(self.loop, pump_speed, 1.0) / self.pack.heat_capacity


def nominal_model(parameter_set: VehicleName) -> PredictionModel:
    return PredictionModel(
        reduced_pack(parameter_set), vehicle_named(parameter_set).part(CoolantLoop), Limits(), Tuning()
    )


def steady_target(model: PredictionModel, setpoint: Setpoint, load: Load) -> Command:
    """Step 1, (6.4): the least effort that holds the setpoint. A faster pump than the coolant needs never pays."""
    pump_speed = model.loop.pump_speed_min
    drift = model.temperature_rate(setpoint.temperature, Command(pump_speed, 0.0), load)
    heat = clip(-drift / model.heat_gain(pump_speed), setpoint.lowest_heat, setpoint.highest_heat)
    allowed = admissible(model.loop, model.limits, setpoint.temperature, heat)
    holding = -drift / model.heat_gain(allowed.pump_speed)
    return Command(allowed.pump_speed, clip(holding, -ca.fabs(allowed.heat), ca.fabs(allowed.heat)) * (heat != 0))


def riccati(model: PredictionModel, setpoint: Setpoint, target: Command, load: Load) -> Expr:
    """Step 2: the cost-to-go [s/K2] of the model linearised at the target. With one state it has a closed form."""

    def rate(warmer: float = 0.0, faster: float = 0.0) -> Expr:
        return model.temperature_rate(
            setpoint.temperature + warmer, Command(target.pump_speed + faster, target.heat), load
        )

    a = (rate(warmer=0.01) - rate(warmer=-0.01)) / 0.02
    by_pump = (rate(faster=0.01) - rate(faster=-0.01)) / 0.02 * PUMP_SCALE
    by_heat = model.heat_gain(target.pump_speed) * HEAT_SCALE
    authority = by_pump**2 / model.tuning.pump_weight + by_heat**2 / model.tuning.heat_weight
    return (a + ca.sqrt(a**2 + model.tuning.temperature_weight * authority)) / authority


def linear_feedback(
    model: PredictionModel, setpoint: Setpoint, target: Command, cost_to_go: Expr, temperature: Expr
) -> Expr:
    """The heat of the Riccati equation's own control law [W], within the actuator's range."""
    gain = cost_to_go * model.heat_gain(target.pump_speed) * HEAT_SCALE**2 / model.tuning.heat_weight
    return clip(target.heat - gain * (temperature - setpoint.temperature), setpoint.lowest_heat, setpoint.highest_heat)


def tracking_problem(parameter_set: VehicleName = "bench", horizon: int = 80) -> Ocp:
    """Step 3, (6.5). `tracking_values` gives what each solve needs."""
    ocp = Ocp("tracking", horizon, cost_scale=10.0)
    model = PredictionModel(*(ocp.parameters(part) for part in vars(nominal_model(parameter_set)).values()))
    loop, limits, tuning = model.loop, model.limits, model.tuning
    temperature = ocp.state("temperature", offset=ZERO_CELSIUS + 25, scale=1.0)
    soc = ocp.state("soc", scale=1.0)
    pump_speed = ocp.control("pump_speed", loop.pump_speed_min, loop.pump_speed_max, scale=PUMP_SCALE)
    heat = ocp.control("heat", ocp.given("lowest_heat"), ocp.given("highest_heat"), scale=HEAT_SCALE)
    load = Load(ocp.given_per_stage("current"), ocp.given("ambient"), ocp.given("speed"), ocp.given("unknown_heat"))
    rates = [
        (temperature, model.temperature_rate(temperature, Command(pump_speed, heat), load)),
        (soc, physics.soc_rate(model.pack, load.current)),
    ]
    ocp.integrate(rates, ocp.given("step"))

    error, spent = temperature - ocp.given("reference"), soc - ocp.given("soc_reference")
    target = Command(ocp.given("target_pump_speed"), ocp.given("target_heat"))
    ocp.stage.least_squares(error, tuning.temperature_weight, name="temperature_error")
    ocp.stage.least_squares(spent, tuning.soc_weight, name="charge")
    ocp.stage.least_squares((pump_speed - target.pump_speed) / PUMP_SCALE, tuning.pump_weight, name="pump")
    ocp.stage.least_squares((heat - target.heat) / HEAT_SCALE, tuning.heat_weight, name="heat")
    ocp.terminal.least_squares(error, ocp.given("last_weight"), name="terminal_error")
    ocp.terminal.least_squares(spent, tuning.soc_weight, name="charge")

    soft = Soft(quadratic=tuning.violation_weight)
    inlet = coolant.steady_inlet(loop, temperature, pump_speed, heat)
    ocp.stage.constrain(temperature, tuning.pack_min, tuning.pack_max, scale=10.0, soft=soft, name="pack_limits")
    for place, value in (
        ("inlet", inlet),
        ("outlet", coolant.outlet_temperature(loop, temperature, pump_speed, inlet)),
    ):
        ocp.expression(f"{place}_temperature", value, "K", f"Temperature of the coolant at the pack's {place}")
        ocp.stage.constrain(
            value, limits.coolant_min, limits.coolant_max, scale=10.0, soft=soft, name=f"{place}_limits"
        )
    ocp.guess(pump_speed, target.pump_speed)
    ocp.guess(heat, target.heat)
    ocp.describe(_NAMES)
    return ocp


def tracking_values(
    model: PredictionModel,
    setpoint: Setpoint,
    load: Load,
    temperature: Expr,
    soc: Expr,
    *,
    step: Expr = 1.0,
    currents: Expr = None,
) -> dict[str, Expr]:
    """Steps 1 and 2 under the mean `load`. `currents` is the forecast for each stage; by default the load's."""
    target = steady_target(model, setpoint, load)
    fixed = model.tuning.terminal_weight
    return {
        "temperature": temperature,
        "soc": soc,
        "current": load.current if currents is None else currents,
        "ambient": load.ambient,
        "speed": load.speed,
        "unknown_heat": load.unknown_heat,
        "step": step,
        "reference": setpoint.temperature,
        "soc_reference": soc,
        "lowest_heat": setpoint.lowest_heat,
        "highest_heat": setpoint.highest_heat,
        "target_pump_speed": target.pump_speed,
        "target_heat": target.heat,
        "last_weight": fixed + (fixed == 0) * riccati(model, setpoint, target, load) / step,
    }
