"""A hybrid's engine and its charge-sustaining power split, to turn electrical energy into fuel.

The engine is a Willans line, and its power is counted at the pack's terminals. All values are assumed.
"""

from dataclasses import dataclass

from evcosim.fmus.plant import Plant
from evcosim.fmus.variables import Assumed, Expr, quantity
from evcosim.plants.battery.pack import logistic
from evcosim.plants.common import clip


@dataclass(frozen=True, kw_only=True)
class Engine:
    power_max: Expr = quantity("W", "Most power of the engine", Assumed(70e3), minimum=0.0)
    efficiency: Expr = quantity("1", "Slope of the Willans line: power per fuel power", Assumed(0.4), minimum=0.01)
    friction: Expr = quantity("W", "Power lost while the engine runs", Assumed(2500.0), minimum=0.0)
    heating_value: Expr = quantity("J/kg", "Lower heating value of the fuel", Assumed(42.6e6), minimum=1.0)
    lag: Expr = quantity("s", "Time constant of the engine", Assumed(0.5), minimum=0.1)
    start_power: Expr = quantity("W", "Demand above which the engine runs", Assumed(9e3), minimum=0.0)
    start_width: Expr = quantity("W", "Width over which it starts", Assumed(500.0), minimum=1.0)
    soc_target: Expr = quantity("1", "State of charge to sustain", Assumed(0.6), minimum=0.0, maximum=1.0)
    soc_gain: Expr = quantity("W", "Demand added per unit of missing charge", Assumed(200e3), minimum=0.0)


def engine() -> Plant:
    block = Plant("engine", "Engine of a hybrid, with a charge-sustaining power split", max_step=0.1)
    motor = block.parameters(Engine())
    load = block.input("load", "W", "Electrical power of the drive unit and all other loads")
    soc = block.input("soc", "1", "State of charge of the pack", 0.6)
    running = block.state("running", "1", "Whether the engine runs, from 0 to 1")
    power = block.state("power", "W", "Power that the engine supplies")
    fuel = block.state("fuel", "kg", "Fuel burnt")
    demand = load + motor.soc_gain * (motor.soc_target - soc)
    wanted = logistic((demand - motor.start_power) / motor.start_width)
    block.derivative(running, (wanted - running) / motor.lag)
    block.derivative(power, (wanted * clip(demand, 0, motor.power_max) - power) / motor.lag)
    block.derivative(fuel, (power + running * motor.friction) / (motor.efficiency * motor.heating_value))
    block.output("running", "1", "Whether the engine runs, from 0 to 1", running)
    block.output("power", "W", "Power that the engine supplies", power)
    block.output("fuel", "kg", "Fuel burnt", fuel)
    energy = block.state("energy", "J", "Energy that the engine has supplied")
    block.derivative(energy, power)
    block.output("energy", "J", "Energy that the engine has supplied", energy)
    block.average("power", energy)
    return block


BLOCKS = {"engine": engine}
