"""The thermal system as a plant, between a pack, a cabin and a car."""

from collections.abc import Callable

import casadi as ca

from evcosim.fmus.plant import Plant
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr
from evcosim.plants import refrigerant
from evcosim.plants.battery import coolant
from evcosim.plants.battery.heating import Heating
from evcosim.plants.common import TEMPERATURE_RANGE, ambient_input, clip
from evcosim.plants.lookup import relative
from evcosim.plants.thermal_system import physics
from evcosim.plants.thermal_system.physics import PORTS, Commands, CompressorRating, CopMaps, ThermalSystem
from evcosim.plants.vehicles import VehicleData, VehicleName, vehicle_named

PUMP_SPEED = 100.0
"""[rad/s] of the pack's pump, unless something asks for another."""

_CHILLER_FADE = 5.0  # K of coolant above the evaporator
_COOLING, _PUMPING = ("cabin_cooling", "chiller"), ("from_air", "from_drive", "from_pack")


def thermal_system(*, parameter_set: VehicleName = "car") -> Plant:
    """Requests beyond the compressor's or the heater's capacity are cut in proportion."""
    block = Plant("thermal_system", "Two coolant loops, radiator, compressor, heat pump and heater", max_step=0.5)
    vehicle = vehicle_named(parameter_set)
    system, heating = block.parameters(vehicle.part(ThermalSystem)), block.parameters(vehicle.part(Heating))
    loop = block.parameters(vehicle.part(coolant.CoolantLoop))
    asked = Commands(*(_request(block, system, name) for name in PORTS))
    pump = block.input("pump_request", "rad/s", "Speed asked of the pack's pump", PUMP_SPEED)
    pump = clip(pump, loop.pump_speed_min, loop.pump_speed_max)
    mild = ZERO_CELSIUS + 20
    pack = block.input("battery_temperature", "K", "Temperature of the pack", mild, **TEMPERATURE_RANGE)
    loss = block.input("drive_loss", "W", "Loss of the drive unit")
    speed = ca.fabs(block.input("speed", "m/s", "Speed of the vehicle"))
    ambient = ambient_input(block)
    drive = block.state("drive_temperature", "K", "Temperature of the drive unit", mild, **TEMPERATURE_RANGE)
    fluid = block.state("coolant_temperature", "K", "Temperature of the pack's coolant", mild, **TEMPERATURE_RANGE)

    sources = tuple(clip(each, 200.0, 450.0) for each in (ambient, drive, fluid))
    air = physics.air_conductance(system, speed, asked.fan)
    given, maps = _saturated(system, heating, asked, sources, air), _cop_maps(block, vehicle, system)
    given = _within_rating(block, vehicle, given, physics.compressor(system, given, sources, air, maps))
    compressor = physics.compressor(system, given, sources, air, maps)
    from_air, from_drive, from_pack = compressor.taken
    passed = system.valve_conductance * given.valve * (drive - fluid)
    radiated = physics.drive_to_ambient(system, speed, air, given.radiator) * (drive - ambient)
    pack_heat = coolant.loop_conductance(loop, pump) * (fluid - pack)
    drive_gain = heating.drive_heat_share * loss - passed - from_drive - radiated
    fluid_gain = given.pack_heater + passed - given.chiller - from_pack - pack_heat
    block.derivative(drive, drive_gain / system.drive_heat_capacity)
    block.derivative(fluid, fluid_gain / (system.coolant_mass * loop.coolant_specific_heat))

    work, heater = compressor.cooling_work + compressor.heating_work, physics.heater_power(heating, given)
    moving = physics.fan_power(system, given.fan) + coolant.pump_power(pump) + system.standby_power
    stray = heater - given.cabin_heater - given.pack_heater + moving + (1 - heating.drive_heat_share) * loss
    rejected = radiated + given.cooling + compressor.cooling_work - from_air + stray
    pumped = sum(given.pumped)
    block.output("pack_heat", "W", "Heat from the coolant into the pack", pack_heat)
    block.output("cabin_heat", "W", "Heat into the cabin, negative when cooling", given.cabin_heat)
    block.output("power", "W", "Electrical power of it all", work + heater + moving)
    block.output("drive_temperature", "K", "Temperature of the drive unit", drive)
    block.output("coolant_temperature", "K", "Temperature of the pack's coolant", fluid)
    block.output("ambient_heat", "W", "Net heat to the outside air", rejected)
    block.output("compressor_power", "W", "Power of the compressor", work)
    block.output("heater_power", "W", "Power of the heater", heater)
    block.output("cooling", "W", "Heat removed from cabin and coolant", given.cooling)
    block.output("pumped_heat", "W", "Heat from the heat pump", pumped)
    block.output("cop", "1", "Those two over the compressor's power", (given.cooling + pumped) / ca.fmax(work, 1.0))
    energy = block.state("energy", "J", "Electrical energy of it all")
    block.derivative(energy, work + heater + moving)
    block.output("energy", "J", "Electrical energy of it all", energy)
    block.average("power", energy)
    return block


def _request(block: Plant, system: ThermalSystem, name: str) -> Expr:
    """A share acts at once, and a heat flow after a lag."""
    unit, description = PORTS[name]
    request = block.input(name, unit, description)
    if unit == "1":
        return clip(request, 0, 1)
    lagged = block.state(name, unit, f"{description}, after the lag")
    block.derivative(lagged, (clip(request, 0, 1e5) - lagged) / system.compressor_lag)
    return ca.fmax(lagged, 0)


def _cop_maps(block: Plant, vehicle: VehicleData, system: ThermalSystem) -> CopMaps:
    def scaled(mode: str) -> Callable[[Expr, Expr], Expr] | None:
        if (cop := refrigerant.cop_map(block, vehicle, mode)) is None:
            return None
        factor = relative(system.quality_grade, vehicle["thermal.quality_grade"])
        return lambda evaporating, condensing: ca.fmax(factor * cop(evaporating, condensing), 0.1)

    return CopMaps(scaled("cooling"), scaled("heating"))


def _cut(commands: Commands, names: tuple[str, ...], share: Expr) -> Commands:
    return commands._replace(**{name: share * getattr(commands, name) for name in names})


def _within_rating(block: Plant, vehicle: VehicleData, given: Commands, uncut: physics.Compressor) -> Commands:
    """Less heat has a smaller lift, so a cut in proportion ends within the rating."""
    stated = vehicle.part(CompressorRating)
    rating = block.parameters(stated)
    if stated.cooling_input:
        given = _cut(given, _COOLING, ca.fmin(rating.cooling_input / ca.fmax(uncut.cooling_work, 1e-9), 1))
    if stated.heating_input:
        given = _cut(given, _PUMPING, ca.fmin(rating.heating_input / ca.fmax(uncut.heating_work, 1e-9), 1))
    return given


def _saturated(
    system: ThermalSystem, heating: Heating, asked: Commands, sources: tuple[Expr, ...], air: Expr
) -> Commands:
    given = _cut(asked, ("chiller",), clip((sources[2] - system.evaporating) / _CHILLER_FADE, 0, 1))
    given = _cut(given, _PUMPING, physics.has_heat_pump(heating))
    given = _cut(given, _COOLING, 1 / ca.fmax(given.cooling / physics.pressure_limit(system, sources[0], air), 1))
    given = _cut(given, _COOLING + _PUMPING, 1 / ca.fmax(physics.compressor_load(system, given, sources), 1))
    most = heating.heater_max
    return _cut(
        given, ("cabin_heater", "pack_heater"), most / ca.fmax(physics.heater_power(heating, given), most + 1e-9)
    )
