"""Thermostats and valve logic as a production car has them, with preconditioning for a charger and a departure."""

from dataclasses import dataclass

import casadi as ca

from evcosim.controllers.all_season.measurements import SAMPLE_TIME, Measurements
from evcosim.fmus.controller import Controller
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr, quantity
from evcosim.plants.common import TEMPERATURE_RANGE, clip
from evcosim.plants.thermal_system import physics
from evcosim.plants.thermal_system.physics import Commands
from evcosim.plants.vehicles import VehicleName, vehicle_named

_CABIN_RESPONSE = 120.0  # s
_BAND = 2.0  # K over which a valve opens, or the heater comes on


@dataclass(frozen=True, kw_only=True)
class Rules:
    """Those that the commands in docs/all-season.md vary have the values that it gives."""

    cool_above: Expr = quantity(
        "K", "On the road, the chiller cools a pack above this", ZERO_CELSIUS + 39.4, **TEMPERATURE_RANGE
    )
    precool_to: Expr = quantity(
        "K", "Before a charger, it cools a pack above this", ZERO_CELSIUS + 30.9, **TEMPERATURE_RANGE
    )
    charge_cool_above: Expr = quantity(
        "K", "At the charger, it cools a pack above this", ZERO_CELSIUS + 29.4, **TEMPERATURE_RANGE
    )
    cooling_band: Expr = quantity("K", "Excess at which the chiller asks for the whole compressor", 7.9, minimum=0.1)
    heat_below: Expr = quantity(
        "K", "On the road, the heater warms a pack below this", ZERO_CELSIUS - 20, **TEMPERATURE_RANGE
    )
    preheat_to: Expr = quantity(
        "K", "Before and at a charger, it warms a pack below this", ZERO_CELSIUS + 13.5, **TEMPERATURE_RANGE
    )
    precondition_time: Expr = quantity("s", "How long before a charger that begins", 1040.0, minimum=0.0)
    waste_heat_below: Expr = quantity(
        "K", "With no charge ahead, the drive unit warms a pack below this", ZERO_CELSIUS - 3, **TEMPERATURE_RANGE
    )
    charge_waste_heat_below: Expr = quantity(
        "K", "With a charge ahead, it warms a pack below this", ZERO_CELSIUS + 19.7, **TEMPERATURE_RANGE
    )
    waste_heat_priority: Expr = quantity(
        "1", "Share of the time that the heat pump leaves that heat to the pack", 1.0, minimum=0.0, maximum=1.0
    )
    fan_gain: Expr = quantity("1", "Speed of the fan at rest, with the compressor fully used", 0.75, minimum=0.0)
    fan_off_speed: Expr = quantity("m/s", "Speed of the vehicle at which the fan has faded out", 60.0, minimum=1.0)
    departure_lead: Expr = quantity(
        "s", "How long before a departure the cabin is to be ready", 450.0, minimum=0.0, since=2
    )
    cabin_ramp: Expr = quantity("K/s", "Rate at which the cabin's band narrows until then", 0.13, minimum=0.0, since=2)
    departure_heat_to: Expr = quantity(
        "K", "For a departure, the heater warms the pack to this", ZERO_CELSIUS - 4, **TEMPERATURE_RANGE, since=2
    )
    departure_cool_to: Expr = quantity(
        "K", "For a departure, the chiller cools the pack to this", ZERO_CELSIUS + 5, **TEMPERATURE_RANGE, since=2
    )
    pack_ramp: Expr = quantity("K/s", "Rate at which those two near their values", 0.0062, minimum=0.0, since=2)


def _above(value: Expr, threshold: Expr) -> Expr:
    return clip((value - threshold) / _BAND, 0, 1)


def rule_commands(now: Measurements, rules: Rules) -> Commands:
    """The cabin is served first, and is left to drift within its band."""
    system, heating, cabin, pack = now.system, now.heating, now.cabin, now.pack
    load = now.cabin_gain + cabin.conductance * (now.ambient - now.cabin_temperature)
    gain = cabin.heat_capacity / ca.fmax(_CABIN_RESPONSE, 2 * now.block.sample_time)
    widened = rules.cabin_ramp * ca.fmax(now.time_to_departure - rules.departure_lead, 0)
    wanted = ca.fmax(gain * (now.limits.cabin_min - widened - now.cabin_temperature) - load, 0)
    excess = now.cabin_temperature - now.limits.cabin_max - widened
    cabin_cooling = clip(gain * excess + load, 0, system.compressor_cooling)

    ahead = now.charge_to > 0
    preparing = ca.logic_and(ahead, now.time_to_stop <= rules.precondition_time)
    warmest = ca.if_else(
        now.plugged_in, rules.charge_cool_above, ca.if_else(preparing, rules.precool_to, rules.cool_above)
    )
    coldest = ca.if_else(preparing, rules.preheat_to, rules.heat_below)
    early = rules.pack_ramp * now.time_to_departure
    warmest = ca.if_else(now.waiting, rules.departure_cool_to + early, warmest)
    coldest = ca.fmin(ca.if_else(now.waiting, rules.departure_heat_to - early, coldest), warmest)
    useful = ca.if_else(ahead, rules.charge_waste_heat_below, rules.waste_heat_below)

    # The heat pump takes the warmest source, but leaves heat to a pack that needs it.
    spare_pack = ca.if_else(pack > useful, pack, 0)
    drive_share = _above(now.drive, ca.fmax(now.ambient, spare_pack))
    drive_share *= 1 - rules.waste_heat_priority * ahead * _above(useful, pack)
    pack_share = (1 - drive_share) * _above(spare_pack, now.ambient)
    shares = (1 - drive_share - pack_share, drive_share, pack_share)
    sources = zip(shares, (now.ambient, now.drive, pack), strict=True)
    effort = sum(share / physics.heating_capacity(system, source) for share, source in sources)
    pumped = physics.has_heat_pump(heating) * ca.fmin(wanted, 1 / effort)
    cabin_heater = ca.fmin(wanted - pumped, heating.heater_max * heating.cabin_heater_efficiency)
    heater_max = ca.if_else(now.waiting, ca.fmin(heating.heater_max, now.home_power), heating.heater_max)
    heater_left = ca.fmax(heater_max - cabin_heater / heating.cabin_heater_efficiency, 0)

    free = ca.fmax(1 - pumped * effort - cabin_cooling / system.compressor_cooling, 0)
    chiller = system.compressor_cooling * clip((pack - warmest) / rules.cooling_band, 0, free)
    used = (cabin_cooling + chiller) / system.compressor_cooling + shares[0] * pumped * effort
    too_hot = _above(now.drive, now.limits.drive_max - 2 * _BAND)
    fan = clip(rules.fan_gain * ca.sqrt(used) + too_hot, 0, 1) * clip(1 - now.speed / rules.fan_off_speed, 0, 1)
    most = physics.pressure_limit(system, now.ambient, physics.air_conductance(system, now.speed, fan))

    # A pack that needs no heat gives its own to the radiator, unless the heat pump wants it.
    shedding = _above(pack, useful) * (wanted <= 0)
    warming = _above(useful, pack) * _above(now.drive, pack)
    return Commands(
        cabin_cooling=cabin_cooling,
        chiller=clip(most - cabin_cooling, 0, chiller),
        from_air=shares[0] * pumped,
        from_drive=shares[1] * pumped,
        from_pack=shares[2] * pumped,
        cabin_heater=cabin_heater,
        pack_heater=_above(coldest, pack) * heater_left * heating.pack_heater_efficiency,
        valve=ca.fmax(warming, shedding * _above(pack, now.drive)),
        radiator=ca.fmax(shedding, too_hot),
        fan=fan,
    )


def thermal_rules(parameter_set: VehicleName = "car") -> Controller:
    block = Controller("thermal_rules", "Rules for the whole thermal system", sample_time=SAMPLE_TIME)
    now = Measurements(block, vehicle_named(parameter_set))
    now.command(rule_commands(now, block.parameters(Rules())))
    return block
