"""The cost of the rest of a trip: energy, time at the charger and ageing, with the parking that follows.

A driving stage has a given length. A charging stage adds a given share of the charge that is missing, and lasts as long
as that takes. The model has no coolant, no lags and no RC pairs, and knows a stage's power by its mean and variance.
"""

from dataclasses import dataclass

import casadi as ca

from evcosim.controllers.all_season.measurements import Limits
from evcosim.controllers.solvers.ocp import Ocp, Soft
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr, quantity
from evcosim.plants.battery import ageing, coolant
from evcosim.plants.battery import pack as cells
from evcosim.plants.battery.circuit import reduced_pack
from evcosim.plants.battery.heating import Heating
from evcosim.plants.cabin.lumped import Cabin
from evcosim.plants.charging import JOULES_PER_KWH
from evcosim.plants.common import clip
from evcosim.plants.thermal_system import physics
from evcosim.plants.thermal_system.physics import PORTS, Commands, ThermalSystem
from evcosim.plants.thermal_system.plant import PUMP_SPEED
from evcosim.plants.vehicles import VehicleData

_SOFT_MIN_POWER = 16  # how sharply the lesser of the pack's and the charger's power takes over
_PACK_PRICE = 1250.0  # SEK/kWh
# These two are in kWh, so that they keep their weight in any currency.
_DISCOMFORT = 0.5  # for each kelvin and stage outside a band
_REGULARISATION = 2e-4  # for a long stage with a valve open, or 3 kW asked: where nothing else decides, less is better

_NAMES = {
    "soc": ("1", "State of charge"),
    "battery": ("K", "Temperature of the pack"),
    "drive": ("K", "Temperature of the drive unit"),
    "cabin": ("K", "Temperature of the cabin"),
    "ambient": ("K", "Temperature of the outside air"),
    "cabin_gain": ("W", "Heat that sun and occupants bring into the cabin"),
    "charge_to": ("1", "State of charge to reach at the stop"),
    "charger_power": ("W", "Power of the charger at the stop"),
    "fixed_step": ("s", "Length of a driving stage; 0 at the charger"),
    "charge_share": ("1", "Share of the missing charge that the stage adds"),
    "speed": ("m/s", "Mean speed in the stage"),
    "traction": ("W", "Mean power of the drive unit in the stage"),
    "traction_std": ("W", "Standard deviation of that power"),
    "loss": ("W", "Mean loss of the drive unit in the stage"),
}


@dataclass(frozen=True, kw_only=True)
class Prices:
    energy_price: Expr = quantity("SEK/kWh", "Price of energy", 8.7, minimum=1e-3)
    time_price: Expr = quantity("SEK/h", "Price of time at the charger", 250.0, minimum=0.0)
    pack_price: Expr = quantity("SEK", "Price of the pack's whole life", minimum=0.0)
    parking_time: Expr = quantity("s", "Parking after the trip", ageing.PARKING_TIME, minimum=0.0)


def _mean_over(value: Expr, rate: Expr, decay: Expr, step: Expr) -> Expr:
    """The mean of a lag over a step. A step with the rate at this mean is of second order, and never overshoots."""
    z = decay * step
    return value + step * rate * (1 + z) / (2 + z * (2 + z))


def trip_problem(horizon: int, vehicle: VehicleData) -> Ocp:
    """Its cost is in kWh, at the price of energy. `schedule.stages_ahead` computes what each stage is given."""
    ocp = Ocp("thermal_trip", horizon, cost_scale=0.05)
    pack, cabin = ocp.parameters(reduced_pack(vehicle), "battery_"), ocp.parameters(vehicle.part(Cabin), "cabin_")
    system, heating = ocp.parameters(vehicle.part(ThermalSystem)), ocp.parameters(vehicle.part(Heating))
    wear, limits = ocp.parameters(vehicle.part(ageing.Ageing), "battery_"), ocp.parameters(Limits())
    energy_kwh = vehicle["pack.capacity_ah"] * vehicle["pack.voltage_v"] / 1e3
    prices = ocp.parameters(Prices(pack_price=round(_PACK_PRICE * energy_kwh)))
    ambient, cabin_gain, target, charger = map(ocp.given, ("ambient", "cabin_gain", "charge_to", "charger_power"))
    fixed_step, share, speed, traction, traction_std, loss = map(
        ocp.given_per_stage, ("fixed_step", "charge_share", "speed", "traction", "traction_std", "loss")
    )
    charging = share > 0

    soc = ocp.state("soc", scale=0.2, offset=0.5)
    pack_start, drive_start, cabin_start = (
        ocp.state(name, scale=scale, offset=ZERO_CELSIUS + 22)
        for name, scale in (("battery", 5.0), ("drive", 15.0), ("cabin", 2.0))
    )
    pumped, cooled = physics.has_heat_pump(heating) * system.compressor_heating, system.compressor_cooling
    highest = Commands(cooled, cooled, pumped, pumped, pumped, heating.heater_max, heating.heater_max, 1.0, 1.0, 1.0)
    scales = [3e3 if unit == "W" else 1.0 for unit, _ in PORTS.values()]
    u = Commands(*(ocp.control(n, 0.0, most, scale=s) for n, most, s in zip(PORTS, highest, scales, strict=True)))

    added = share * physics.smooth_max(target - soc, 0, 0.002)
    soc_mean = soc + added / 2
    voltage = cells.open_circuit_voltage(pack, soc_mean)
    resting = heating.auxiliary_power + system.standby_power + coolant.pump_power(PUMP_SPEED)

    def charge(temperature: Expr, loads: Expr) -> tuple[Expr, Expr, Expr]:
        """The pack's acceptance [W], its charging current [A] and the stage's length [s]."""
        accepted = cells.charge_acceptance(pack, temperature, soc_mean) + 1.0
        left = physics.smooth_max(charger - loads, 0.05 * charger, 0.01 * charger)
        offered = left / (1 + cells.internal_resistance(pack, temperature) * left / voltage**2)
        current = accepted * (1 + (accepted / offered) ** _SOFT_MIN_POWER) ** (-1 / _SOFT_MIN_POWER) / voltage
        return accepted, charging * current, fixed_step + added * pack.capacity / current

    # A rough first pass finds each temperature's mean over the stage.
    air = physics.air_conductance(system, speed, u.fan)
    joined, radiating = system.valve_conductance * u.valve, physics.drive_to_ambient(system, speed, air, u.radiator)
    exposed, waste = cells.ambient_conductance(pack, speed), heating.drive_heat_share * loss
    _, current, step = charge(pack_start, resting)
    gained = waste - physics.EVAPORATED_SHARE * u.from_drive
    gained -= joined * (drive_start - pack_start) + radiating * (drive_start - ambient)
    capacity = system.drive_heat_capacity
    drive = _mean_over(drive_start, gained / capacity, (joined + radiating) / capacity, step)
    squared = current**2 + (traction**2 + traction_std**2) / voltage**2
    gained = cells.internal_resistance(pack, pack_start) * squared + u.pack_heater - u.chiller
    gained += joined * (drive - pack_start) - physics.EVAPORATED_SHARE * u.from_pack - exposed * (pack_start - ambient)
    battery = _mean_over(pack_start, gained / pack.heat_capacity, exposed / pack.heat_capacity, step)

    sources = (ambient, drive, battery)
    compressor = physics.compressor(system, u, sources, air)
    heater = physics.heater_power(heating, u)
    loads = resting + compressor.cooling_work + compressor.heating_work + heater + physics.fan_power(system, u.fan)
    accepted, current, step = charge(battery, loads)

    # The drive's power has a Laplace distribution. What a cold or full pack refuses of its tail goes to the brakes.
    width = ca.sqrt(traction_std**2 / 2 + (0.1 * traction) ** 2 + 200.0**2)
    braked = (1 - charging) * width * ca.log(1 + ca.exp(-(traction + loads + accepted) / width) / 2)
    drawn = (1 - charging) * (traction + loads + braked) / voltage
    returned = (1 - charging) * width * ca.log(1 + ca.exp(-(traction + loads) / width) / 2) - braked
    squared = current**2 + drawn**2 + (traction_std / voltage) ** 2
    joule = cells.internal_resistance(pack, battery) * squared
    throughput = current + drawn + 2 * returned / voltage
    regenerating = 2 * (width * returned - accepted * braked) / voltage**2
    aged = ageing.ageing_rate(wear, pack, battery, soc_mean, throughput, current**2 + regenerating)

    passed = joined * (drive - battery)
    pack_gain = joule + u.pack_heater - u.chiller + passed - compressor.taken[2] - exposed * (battery - ambient)
    drive_gain = waste - passed - compressor.taken[1] - radiating * (drive - ambient)
    cabin_rate = (cabin_gain + u.cabin_heat + cabin.conductance * (ambient - cabin_start)) / cabin.heat_capacity
    decay = step * cabin.conductance / cabin.heat_capacity
    ocp.advance(soc, soc + added - step * (drawn + (1 - charging) * joule / voltage) / pack.capacity)
    ocp.advance(pack_start, pack_start + step * pack_gain / pack.heat_capacity)
    ocp.advance(drive_start, drive_start + step * drive_gain / capacity)
    ocp.advance(cabin_start, cabin_start + step * cabin_rate * (2 + decay) / (2 + decay * (2 + decay)))

    life, hour = prices.pack_price / prices.energy_price, prices.time_price / prices.energy_price
    power = traction + braked + loads + joule
    ocp.stage.cost(step * power / JOULES_PER_KWH, name="energy")
    ocp.stage.cost(step * life * aged, name="ageing")
    ocp.stage.cost(step * charging * hour / 3600, name="charging_time")
    ocp.terminal.cost(
        life * ageing.parked_ageing(wear, pack, pack_start, soc, ambient, prices.parking_time), name="parked_ageing"
    )
    for command, scale in zip(u, scales, strict=True):
        ocp.stage.least_squares(
            command / scale, _REGULARISATION * ca.fmin(charging + fixed_step / 100, 1), name="regularisation"
        )

    ocp.stage.constrain(physics.compressor_load(system, u, sources), upper=1.0, scale=0.3, name="compressor_load")
    ocp.stage.constrain(
        u.cooling - physics.pressure_limit(system, ambient, air),
        upper=0.0,
        scale=3e3,
        name="condenser_pressure",
        unit="W",
    )
    ocp.stage.constrain(heater, upper=heating.heater_max + 1.0, scale=3e3, name="heater_limit")
    outside = Soft(linear=_DISCOMFORT, quadratic=_DISCOMFORT)
    ocp.stage.constrain(cabin_start, limits.cabin_min, limits.cabin_max, scale=2.0, soft=outside, name="comfort")
    ocp.stage.constrain(
        drive_start, upper=limits.drive_max, scale=15.0, soft=Soft(quadratic=0.1 * _DISCOMFORT), name="drive_limit"
    )

    load = cabin_gain + cabin.conductance * (ambient - (limits.cabin_min + limits.cabin_max) / 2)
    ocp.guess(u.cabin_cooling, clip(load, 0, cooled / 2))
    ocp.guess(u.cabin_heater, clip(-load, 0, heating.heater_max / 2))
    ocp.guess(u.chiller, cooled / 2 * clip((pack_start - pack.acceptance_hot + 18) / 15, 0, 1))
    ocp.guess(u.valve, 0.3)
    ocp.guess(u.radiator, 0.3)
    ocp.guess(u.fan, 0.5)

    ocp.describe(_NAMES | PORTS)
    ocp.expression("stage_duration", step, "s", "Length of the stage")
    ocp.expression("charging", charging, "1", "1 in a stage at the charger")
    ocp.expression(
        "compressor_power", compressor.cooling_work + compressor.heating_work, "W", "Electrical power of the compressor"
    )
    ocp.expression("heater_power", heater, "W", "Electrical power of the heater")
    ocp.expression("auxiliary_load", loads, "W", "Power of the thermal system and the other auxiliaries")
    ocp.expression("charging_current", current, "A", "Current into the pack at the charger")
    return ocp
