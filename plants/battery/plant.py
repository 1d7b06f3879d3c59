"""The pack as a plant, alone or with its coolant loop. It enforces its own limits, as a battery manager does."""

import casadi as ca

from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.plant import Plant
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Assumed, Expr
from evcosim.plants import refrigerant
from evcosim.plants.battery import ageing, coolant, fan
from evcosim.plants.battery import pack as physics
from evcosim.plants.battery.circuit import Circuit, Polarisation, pack_curves, pack_maps, voltage_limits
from evcosim.plants.battery.electrochemical import CellCircuit
from evcosim.plants.battery.heating import Heating
from evcosim.plants.battery.pack import Pack
from evcosim.plants.common import TEMPERATURE_RANGE, ambient_input, clip
from evcosim.plants.vehicles import VehicleData, VehicleName, vehicle_named

_MODELS = ("circuit", "electrochemical")
_ANY_CURRENT = 1e5  # A
_END_WIDTH = 0.005  # the limits fade to zero over this much charge at either end


def current_limits(circuit: Circuit | CellCircuit, soc: Expr) -> tuple[Expr, Expr]:
    """The lowest and the highest current [A]: none into a full pack, and none out of an empty one."""
    taken, given = circuit.most_currents
    return -taken * clip((1 - soc) / _END_WIDTH, 0, 1), given * clip(soc / _END_WIDTH, 0, 1)


class PackParts:
    """Declares a pack in a plant: its states first, then what draws on it, then its heat balance."""

    def __init__(
        self,
        block: Plant,
        vehicle: VehicleData,
        *,
        soc_start: float = 0.8,
        model: str = "circuit",
        limited: bool = True,
    ) -> None:
        if model not in _MODELS:
            raise InputError(unknown("model of the pack", model, _MODELS))
        if model != "circuit" and not limited:
            raise InputError(
                "limited = false needs the model 'circuit', since a cell's model holds only within its limits"
            )
        self.block, self.vehicle, self.limited = block, vehicle, limited
        self.pack = block.parameters(vehicle.part(Pack))
        self.temperature_start = block.parameter(
            "temperature_start", "K", "Temperature of the pack, at the start", ZERO_CELSIUS + 25, **TEMPERATURE_RANGE
        )
        self.temperature = block.state("temperature", "K", "Temperature of the pack", self.temperature_start)
        self.soc = block.state("soc", "1", "State of charge", soc_start, minimum=0.0, maximum=1.0)
        block.output("temperature", "K", "Temperature of the pack", self.temperature)
        block.output("soc", "1", "State of charge", self.soc)
        polarisation, limits = block.parameters(vehicle.part(Polarisation)), voltage_limits(vehicle)
        pairs = (1, 2) if model == "circuit" else ()
        circuit = Circuit(
            self.pack,
            polarisation,
            *pack_curves(block, vehicle),
            self.temperature,
            self.soc if limited else clip(self.soc, 0, 1),
            tuple(block.state(f"rc{n}_current", "A", f"Current through the resistor of RC pair {n}") for n in pairs),
            pack_maps(block, vehicle, resistance=bool(pairs)),
            limits and block.parameters(limits),
        )
        self.circuit = circuit if pairs else CellCircuit(block, vehicle, circuit)
        self.current_range = current_limits(self.circuit, self.soc)
        if not limited:  # beyond half the short-circuit current, more current gives less power
            self.current_range = -_ANY_CURRENT, 0.5 * ca.fmax(circuit.source_voltage, 0) / circuit.resistance
        self.power_range = tuple(self.power_at(current) for current in self.current_range)

    def power_at(self, current: Expr) -> Expr:
        return self.circuit.voltage(current) * current

    def current_for(self, power: Expr) -> Expr:
        return self.circuit.current_for(clip(power, *self.power_range))

    def close(self, current: Expr, heat: Expr, ambient: Expr, speed: Expr = 0.0) -> None:
        """Give the states their derivatives, and add the electrical outputs."""
        block, pack, circuit = self.block, self.pack, self.circuit
        if isinstance(circuit, CellCircuit):
            heat += circuit.reversible_heat(current)
        gained = circuit.heat(current) + heat - physics.ambient_loss(pack, self.temperature, ambient, speed)
        block.derivative(self.temperature, gained / pack.heat_capacity)
        block.derivative(self.soc, physics.soc_rate(pack, current))
        for state, rate in circuit.state_rates(current):
            block.derivative(state, rate)
        chemical = circuit.chemical_power(current)
        block.output("current", "A", "Current, positive in discharge", current)
        block.output("voltage", "V", "Voltage at the terminals", circuit.voltage(current))
        block.output("power", "W", "Power at the terminals, positive in discharge", self.power_at(current))
        block.output("chemical_power", "W", "Power out of the cells, before the Joule heat", chemical)
        block.output("joule_heat", "W", "Heat from the pack's resistance", circuit.heat(current))
        self.meter("energy", "Net energy out of the cells", chemical)
        self._age(current, ambient)
        if isinstance(circuit, CellCircuit):
            text = "Potential of the anode beside the separator; lithium plates below zero"
            block.output("anode_potential", "V", text, circuit.anode_potential(current))

    def _age(self, current: Expr, ambient: Expr) -> None:
        block, wear = self.block, self.block.parameters(self.vehicle.part(ageing.Ageing))
        now = (wear, self.pack, self.temperature, clip(self.soc, 0, 1))
        used = block.state("ageing", "1", "Share of the pack's life used in this run")
        block.derivative(used, ageing.ageing_rate(*now, ca.fabs(current), ca.fmin(current, 0) ** 2))
        block.output("ageing", "1", "Share of the pack's life used in this run", used)
        parking = block.parameter(
            "parking_time", "s", "Parking that parked_ageing is for", ageing.PARKING_TIME, minimum=0.0, since=1
        )
        parked = ageing.parked_ageing(*now, ambient, parking)
        block.output("parked_ageing", "1", "Share of its life that parking from now on would use", parked)

    def meter(self, name: str, description: str, power: Expr) -> None:
        energy = self.block.state(name, "J", description)
        self.block.derivative(energy, power)
        self.block.output(name, "J", description, energy)


def _on_bus(parts: PackParts, own_load: Expr) -> Expr:
    """The current when drive unit, charger and loads share the terminals. A surplus is refused at the charger."""
    block = parts.block
    drive = block.input("drive_power", "W", "Power to the drive unit, negative in regeneration")
    offered = ca.fmax(0, block.input("charger_power", "W", "Power that the charger offers"))
    climate = block.input("climate_power", "W", "Power of heating and cooling outside this block")
    loads = climate + own_load + block.parameters(parts.vehicle.part(Heating)).auxiliary_power
    lowest, highest = parts.power_range
    taken = clip(drive + loads - lowest, 0, offered)
    demand = drive + loads - taken
    block.output("acceptance", "W", "Most chemical power that the pack takes", parts.circuit.acceptance)
    block.output("drive_limit", "W", "Most power left for the drive unit", ca.fmax(0, highest - loads))
    block.output("charge_limit", "W", "Most power that charger or regeneration may feed", ca.fmax(0, loads - lowest))
    block.output("charger_taken", "W", "Power taken from the charger", taken)
    block.output(
        "unserved_power",
        "W",
        "Demand beyond the limits, negative for a surplus",
        demand - clip(demand, lowest, highest),
    )
    parts.meter("charger_energy", "Energy taken from the charger", taken)
    return parts.current_for(demand)


def _finish(parts: PackParts, driven_by: str, ambient: Expr, own_load: Expr = 0.0, own_heat: Expr = 0.0) -> Plant:
    block = parts.block
    if driven_by == "power":
        current = _on_bus(parts, own_load)
    elif driven_by == "current":
        current = block.input("load_current", "A", "Current demanded, positive in discharge")
        current = clip(current, *parts.current_range) if parts.limited else current
    else:
        raise InputError(unknown("value of driven_by", driven_by, ("power", "current")))
    heat = block.input("heat", "W", "Heat put straight into the pack")
    speed = block.input("speed", "m/s", "Speed of the vehicle")
    parts.close(current, heat + own_heat, ambient, speed)
    return block


def _last_ambient(block: Plant) -> Expr:
    """The equations need it early, and saved Simulink models have it behind the other ports."""
    return ambient_input(block, since=1)


def battery_pack(
    *, parameter_set: VehicleName = "car", driven_by: str = "power", model: str = "circuit", limited: bool = True
) -> Plant:
    """The pack alone: with equal parameters it is exactly the controllers' model.

    With `model="electrochemical"` its cells follow the SPMe, for a vehicle from `evcosim vehicle --from-cell`.
    With `limited=False` it gives and takes whatever is asked, also beyond empty and full, as a log's replay needs.
    """
    description, stiff = "Battery pack with its power limits and one temperature", model == "electrochemical"
    block = Plant("battery_pack", description, max_step=1.0 if stiff else 0.5, implicit=stiff)
    parts = PackParts(block, vehicle_named(parameter_set), model=model, limited=limited)
    return _finish(parts, driven_by, _last_ambient(block))


def battery(*, parameter_set: VehicleName = "car", driven_by: str = "power") -> Plant:
    """The pack and its coolant loop, with the actuator lag and coolant mass that the controllers leave out."""
    block = Plant("battery", "Battery pack with its power limits, coolant loop, heater and chiller", max_step=0.25)
    parts = PackParts(block, vehicle_named(parameter_set))
    loop = block.parameters(parts.vehicle.part(coolant.CoolantLoop))
    heating = block.parameters(parts.vehicle.part(Heating))
    usual_mass, usual_lag = map(parts.vehicle.in_si, ("thermal.coolant_kg", "thermal.compressor_lag_s"))
    mass = block.parameter("coolant_mass", "kg", "Mass of coolant in the pack's loop", usual_mass, minimum=0.5)
    heat_lag = block.parameter("heat_lag", "s", "Time constant of compressor and heater", usual_lag, minimum=0.25)
    pump_lag = block.parameter("pump_lag", "s", "Time constant of the pump", Assumed(1.0), minimum=0.25)
    heat_request = block.input("heat_request", "W", "Heat to put into the coolant, negative to cool")
    pump_request = block.input("pump_request", "rad/s", "Speed asked of the pump")

    heat = block.state("loop_heat", "W", "Heat into the coolant, negative when cooling")
    pump = block.state("pump_speed", "rad/s", "Speed of the pump", loop.pump_speed_min)
    inlet = block.state("inlet_temperature", "K", "Coolant at the pack's inlet", parts.temperature_start)
    powered = clip(parts.soc / _END_WIDTH, 0, 1) if driven_by == "power" else 1.0
    block.derivative(heat, (powered * clip(heat_request, -loop.cooling_max, loop.heating_max) - heat) / heat_lag)
    block.derivative(pump, (clip(pump_request, loop.pump_speed_min, loop.pump_speed_max) - pump) / pump_lag)
    transferred = coolant.loop_conductance(loop, pump) * (inlet - parts.temperature)
    block.derivative(inlet, (loop.inlet_fit * heat - transferred) / (mass * loop.coolant_specific_heat))

    ambient = _last_ambient(block)
    cop = refrigerant.cooling_cop(block, parts.vehicle, "thermal.ac_cop", heating.ac_cop, ambient)
    power = ca.fmax(heat / heating.pack_heater_efficiency, -heat / cop) + coolant.pump_power(pump)
    outlet = coolant.outlet_temperature(loop, parts.temperature, pump, inlet)
    block.output("loop_heat", "W", "Heat into the coolant, negative when cooling", heat)
    block.output("pump_speed", "rad/s", "Speed of the pump", pump)
    block.output("inlet_temperature", "K", "Coolant at the pack's inlet", inlet)
    block.output("outlet_temperature", "K", "Coolant at the pack's outlet", outlet)
    block.output("thermal_power", "W", "Power of the loop's heater, chiller and pump", power)
    parts.meter("thermal_energy", "Energy of the loop's heater, chiller and pump", power)
    return _finish(parts, driven_by, ambient, power, coolant.exchanged_heat(loop, parts.temperature, pump, inlet))


def battery_air_cooled(*, parameter_set: VehicleName = "hybrid") -> Plant:
    """The hybrid's pack, which sits in the cabin's air."""
    block = Plant("battery_air_cooled", "Battery pack of a hybrid, cooled by a fan with cabin air", max_step=0.5)
    parts = PackParts(block, vehicle_named(parameter_set), soc_start=0.6)
    blower = block.parameters(fan.Fan())
    air = block.input(
        "cabin_temperature", "K", "Temperature of the cabin's air", ZERO_CELSIUS + 26, **TEMPERATURE_RANGE
    )
    speed = clip(block.input("fan_request", "rad/s", "Speed asked of the fan"), 0, blower.fan_speed_max)
    block.output("fan_power", "W", "Power of the fan", fan.fan_power(speed))
    parts.meter("fan_energy", "Energy of the fan", fan.fan_power(speed))
    heat = fan.forced_conductance(blower, speed) * (air - parts.temperature)
    parts.close(_on_bus(parts, fan.fan_power(speed)), heat, air)
    return block
