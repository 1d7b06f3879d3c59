"""The cost of the rest of a trip: energy, time at the charger and ageing, with the parking that follows.

A waiting or driving stage has a given length. A charging stage adds a given share of the charge that is missing, and
lasts as long as that takes. The model has no coolant, no lags and no RC pairs, and knows a stage's power by its mean
and variance.
"""

import math
from dataclasses import dataclass

import casadi as ca

from evcosim.controllers.all_season.measurements import Limits
from evcosim.controllers.all_season.stage_model import Response, linear_response, within_pack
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
_MIN_C_RATE = 0.01  # 1/h; it keeps a frozen pack's charge from lasting for ever
_SECANT = 15.0  # K over which the predictor takes the slope of the Joule heat
_CHILLER_FADE = 2.5  # K above the evaporator, where the chiller has half its effect
_PACK_PRICE = 1250.0  # SEK/kWh
# These three are in kWh, so that they keep their weight in any currency.
_DISCOMFORT = 0.5  # for each kelvin and stage outside a band
_PACK_EXCESS = 2.0  # for each kelvin and stage beyond a limit of the pack
_REGULARISATION = 2e-4  # for 100 s with a valve open, or 3 kW asked: where nothing else decides, less is better

_NAMES = {
    "soc": ("1", "State of charge"),
    "battery": ("K", "Temperature of the pack"),
    "drive": ("K", "Temperature of the drive unit"),
    "cabin": ("K", "Temperature of the cabin"),
    "ambient": ("K", "Temperature of the outside air"),
    "cabin_gain": ("W", "Heat that sun and occupants bring into the cabin"),
    "charge_to": ("1", "State of charge to reach at the stop"),
    "charger_power": ("W", "Power of the charger at the stop"),
    "home_power": ("W", "Power of the charger at home"),
    "fixed_step": ("s", "Length of a waiting or driving stage; 0 at the charger"),
    "waiting": ("1", "1 in a stage before the departure"),
    "arriving": ("1", "1 in the last stage of a drive"),
    "out_of_range": ("1", "1 in a stage of a drive that the pack is not expected to last"),
    "comfort_weight": ("1", "Weight of the comfort band at the stage's start; 0 before the departure"),
    "log_charge_rate": ("1", "Logarithm of the charging current's C-rate"),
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
    home_price: Expr = quantity("SEK/kWh", "Price of energy from the charger at home", 2.5, minimum=0.0, since=2)
    shortfall_factor: Expr = quantity(
        "1", "Price of the charge that is short of soc_min on arrival, over energy_price", 20.0, minimum=0.0, since=2
    )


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
    home_power = ocp.given("home_power")
    waiting, arriving, out_of_range, comfort = map(
        ocp.given_per_stage, ("waiting", "arriving", "out_of_range", "comfort_weight")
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

    # The charging current sets a stage's length, on which the temperatures and so the current depend. It is therefore
    # an unknown, which an equation ties to them.
    log_rate = ocp.control("log_charge_rate", math.log(_MIN_C_RATE / 2), math.log(200.0), scale=0.5)
    one_c = pack.capacity / 3600
    current = charging * one_c * ca.exp(log_rate)
    added = share * physics.smooth_max(target - soc, 0, 0.002)
    step = fixed_step + 3600 * added * ca.exp(-log_rate)
    used = fixed_step * traction / (pack.capacity * cells.open_circuit_voltage(pack, 0.5))
    soc_mean = within_pack(soc + (added - used) / 2)
    voltage = cells.open_circuit_voltage(pack, soc_mean)

    air = physics.air_conductance(system, speed, u.fan)
    joined, radiating = system.valve_conductance * u.valve, physics.drive_to_ambient(system, speed, air, u.radiator)
    exposed, waste = cells.ambient_conductance(pack, speed), heating.drive_heat_share * loss

    def response(pack_heat: Expr, drive_heat: Expr, feedback: Expr = 0.0) -> Response:
        """Of pack and drive unit to their sources of heat. The pack's falls by `feedback` [W/K] as it warms."""
        passed = joined * (drive_start - pack_start)
        return linear_response(
            ca.vertcat(pack.heat_capacity, system.drive_heat_capacity),
            ca.blockcat([[joined + exposed + feedback, -joined], [-joined, joined + radiating]]),
            ca.vertcat(
                pack_heat + passed - exposed * (pack_start - ambient),
                drive_heat - passed - radiating * (drive_start - ambient),
            ),
            step,
        )

    # A predictor with rough sources finds the mean temperatures, and a corrector takes the sources at those.
    squared = current**2 + (traction**2 + traction_std**2) / voltage**2
    first, warmer = (cells.internal_resistance(pack, pack_start + rise) * squared for rise in (0, _SECANT))
    rough = first + u.pack_heater - u.chiller - physics.EVAPORATED_SHARE * u.from_pack
    predicted = response(rough, waste - physics.EVAPORATED_SHARE * u.from_drive, (first - warmer) / _SECANT)
    battery, drive = pack_start + predicted.mean[0], drive_start + predicted.mean[1]

    sources = (ambient, drive, battery)
    compressor = physics.compressor(system, u, sources, air)
    heater = physics.heater_power(heating, u)
    resting = heating.auxiliary_power + system.standby_power + coolant.pump_power(PUMP_SPEED)
    loads = resting + compressor.cooling_work + compressor.heating_work + heater + physics.fan_power(system, u.fan)
    from_grid = waiting * (loads - physics.smooth_max(loads - home_power, 0, 200.0))
    accepted = cells.charge_acceptance(pack, battery, soc_mean) + 1.0

    def log_charge_rate(temperature: Expr, loads: Expr) -> Expr:
        """The logarithm of the C-rate that the pack and the charger allow; 0 in a stage without a charge."""
        most = cells.charge_acceptance(pack, temperature, soc_mean) + _MIN_C_RATE * one_c * voltage
        left = physics.smooth_max(charger - loads, 0.05 * charger, 0.01 * charger)
        offered = left / (1 + cells.internal_resistance(pack, temperature) * left / voltage**2)
        lesser = ca.log(most) - ca.log(1 + (most / offered) ** _SOFT_MIN_POWER) / _SOFT_MIN_POWER
        return charging * (lesser - ca.log(voltage * one_c))

    # The drive's power has a Laplace distribution. What a cold or full pack refuses of its tail goes to the brakes.
    moving = 1 - charging - waiting
    width = ca.sqrt(traction_std**2 / 2 + (0.1 * traction) ** 2 + 200.0**2)
    braked = moving * width * ca.log(1 + ca.exp(-(traction + loads + accepted) / width) / 2)
    drawn = (1 - charging) * (traction + loads - from_grid + braked) / voltage
    returned = moving * width * ca.log(1 + ca.exp(-(traction + loads) / width) / 2) - braked
    squared = current**2 + drawn**2 + (traction_std / voltage) ** 2
    joule = cells.internal_resistance(pack, battery) * squared
    throughput = current + drawn + 2 * returned / voltage
    regenerating = 2 * (width * returned - accepted * braked) / voltage**2
    aged = ageing.ageing_rate(wear, pack, battery, soc_mean, throughput, current**2 + regenerating)

    chilled = u.chiller * cells.logistic((battery - system.evaporating - _CHILLER_FADE) / _CHILLER_FADE * 2)
    warming = response(joule + u.pack_heater - chilled - compressor.taken[2], waste - compressor.taken[1]).end
    cabin_heat = cabin_gain + u.cabin_heat + cabin.conductance * (ambient - cabin_start)
    soc_left = soc + added - step * (drawn + (1 - charging) * joule / voltage) / pack.capacity
    ocp.advance(soc, within_pack(soc_left))
    ocp.advance(pack_start, pack_start + warming[0])
    ocp.advance(drive_start, drive_start + warming[1])
    ocp.advance(
        cabin_start, cabin_start + linear_response(cabin.heat_capacity, cabin.conductance, cabin_heat, step).end
    )
    ocp.stage.constrain(log_rate - log_charge_rate(battery, loads), 0.0, 0.0, scale=0.5, name="charge_rate")

    life, hour = prices.pack_price / prices.energy_price, prices.time_price / prices.energy_price
    power = traction + braked + loads + joule - from_grid * (1 - prices.home_price / prices.energy_price)
    ocp.stage.cost(step * power / JOULES_PER_KWH, name="energy")
    ocp.stage.cost(step * life * aged, name="ageing")
    ocp.stage.cost(step * charging * hour / 3600, name="charging_time")
    ocp.terminal.cost(
        life * ageing.parked_ageing(wear, pack, pack_start, soc, ambient, prices.parking_time), name="parked_ageing"
    )
    effort = _REGULARISATION * (3 * charging + fixed_step / 100) * (1 + out_of_range * prices.shortfall_factor)
    for command, scale in zip(u, scales, strict=True):
        ocp.stage.least_squares(command / scale, effort, name="regularisation")

    ocp.stage.constrain(physics.compressor_load(system, u, sources), upper=1.0, scale=0.3, name="compressor_load")
    ocp.stage.constrain(
        u.cooling - physics.pressure_limit(system, ambient, air),
        upper=0.0,
        scale=3e3,
        name="condenser_pressure",
        unit="W",
    )
    ocp.stage.constrain(heater, upper=heating.heater_max + 1.0, scale=3e3, name="heater_limit")
    discomfort, unoccupied = _DISCOMFORT * ca.fmax(comfort, 1), 100 * (comfort == 0)
    band = (limits.cabin_min - unoccupied, limits.cabin_max + unoccupied)
    ocp.stage.constrain(cabin_start, *band, scale=2.0, soft=Soft(discomfort, _DISCOMFORT), name="comfort")
    band = (limits.battery_min + limits.battery_margin, limits.battery_max - limits.battery_margin)
    ocp.stage.constrain(pack_start, *band, scale=5.0, soft=Soft(_PACK_EXCESS, _PACK_EXCESS), name="battery_limits")
    # The charge only falls during a drive, but for a long descent. So its limit is priced once, on arrival. On a drive
    # that is out of range, all energy has that price.
    ocp.stage.cost(out_of_range * prices.shortfall_factor * step * power / JOULES_PER_KWH, name="range")
    shortfall = Soft(linear=prices.shortfall_factor * cells.stored_energy(pack, 1) / JOULES_PER_KWH)
    lowest = ca.if_else(arriving * (1 - out_of_range), limits.soc_min + limits.soc_margin, -10)
    ocp.stage.constrain(soc_left, lower=lowest, scale=0.2, soft=shortfall, name="soc_limit")
    ocp.stage.constrain(
        drive_start, upper=limits.drive_max, scale=15.0, soft=Soft(quadratic=0.1 * _DISCOMFORT), name="drive_limit"
    )

    # A cold start keeps the cabin within its band and the pack at a temperature at which it charges.
    duration = ca.fmax(fixed_step, 600)
    comfortable = clip(cabin_start, limits.cabin_min, limits.cabin_max)
    load = cabin_gain + cabin.conductance * (ambient - comfortable)
    load += cabin.heat_capacity * (cabin_start - comfortable) / duration
    from_air = physics.has_heat_pump(heating) * clip(-load, 0, physics.heating_capacity(system, ambient) / 2)
    ocp.guess(u.cabin_cooling, clip(load, 0, cooled / 2))
    ocp.guess(u.from_air, from_air)
    ocp.guess(u.cabin_heater, clip(-load - from_air, 0, heating.heater_max / 2))
    gain = pack.heat_capacity / duration
    ocp.guess(u.chiller, clip(gain * (pack_start - pack.acceptance_hot + 18), 0, cooled / 2))
    preheating = gain * (pack.acceptance_cold + 5 - pack_start) + exposed * (pack.acceptance_cold - ambient)
    ocp.guess(u.pack_heater, (target > 0) * clip(preheating, 0, 0.4 * heating.heater_max))
    ocp.guess(log_rate, log_charge_rate(pack_start, resting))
    ocp.guess(u.valve, 0.3)
    ocp.guess(u.radiator, 0.3)
    ocp.guess(u.fan, 0.3)

    ocp.describe(_NAMES | PORTS)
    ocp.expression("stage_duration", step, "s", "Length of the stage")
    ocp.expression("charging", charging, "1", "1 in a stage at the charger")
    ocp.expression(
        "compressor_power", compressor.cooling_work + compressor.heating_work, "W", "Electrical power of the compressor"
    )
    ocp.expression("heater_power", heater, "W", "Electrical power of the heater")
    ocp.expression("auxiliary_load", loads, "W", "Power of the thermal system and the other auxiliaries")
    ocp.expression("grid_power", from_grid, "W", "Power from the charger at home")
    ocp.expression("charging_current", current, "A", "Current into the pack at the charger")
    return ocp
