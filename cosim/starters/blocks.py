"""A pack that its current heats, and three ways to cool it. Everything is in SI units, with temperatures in kelvin."""

from dataclasses import dataclass
from typing import Any

import casadi as ca

from evcosim import Controller, Input, Method, Ocp, Output, Parameter, Plant, Soft, python_controller, quantity, solve


@dataclass(frozen=True, kw_only=True)
class Pack:
    """Each quantity becomes a parameter of the FMUs that use it."""

    heat_capacity: float = quantity("J/K", "Heat capacity", 60e3, minimum=1)
    resistance: float = quantity("Ohm", "Internal resistance", 0.1, minimum=0)
    conductance: float = quantity("W/K", "Heat loss to the air", 10.0, minimum=0)


def warming(pack: Pack, temperature: Any, ambient: Any, current: Any, cooling: Any) -> Any:
    """The rate of the temperature [K/s]. The plant and the controller's prediction share it."""
    heat = pack.resistance * current**2 - pack.conductance * (temperature - ambient) - cooling
    return heat / pack.heat_capacity


def pack() -> Plant:
    block = Plant("pack", "A pack with a chiller that responds slowly", max_step=1.0)
    lag = block.parameter("lag", "s", "Time constant of the chiller", 10.0, minimum=1)
    current = block.input("current", "A", "Current drawn")
    ambient = block.input("ambient", "K", "Outside air", 303.15)
    request = block.input("cooling", "W", "Heat to remove")

    temperature = block.state("temperature", "K", "Temperature", 306.15)  # declares temperature_start
    cooling = block.state("removed", "W", "Heat being removed")
    block.derivative(temperature, warming(block.parameters(Pack()), temperature, ambient, current, cooling))
    block.derivative(cooling, (request - cooling) / lag)

    block.output("temperature", "K", "Temperature", temperature)
    block.output("chiller_power", "W", "Electric power; the chiller is less efficient at high load", power_for(cooling))
    return block


def power_for(cooling: Any) -> Any:
    return cooling / 4 + cooling**2 / 8000


def mpc(horizon: int = 60, solver: str = "embedded") -> Controller:
    """Keyword arguments are options: a change builds another FMU."""
    block = Controller("mpc", "Cools just enough, ahead of the load", sample_time=5.0)
    most = block.parameter("max_cooling", "W", "Capacity of the chiller", 2000.0, minimum=0)

    ocp = Ocp("cooling", horizon)
    temperature = ocp.state("temperature")
    cooling = ocp.control("cooling", 0, ocp.given("most"))
    limit = ocp.parameter("limit", "K", "Temperature to stay under", 307.65)
    rate = warming(ocp.parameters(Pack()), temperature, ocp.given("ambient"), ocp.given_per_stage("current"), cooling)
    ocp.integrate([(temperature, rate)], ocp.given("step"))
    ocp.stage.cost(power_for(cooling) / 1000, name="chiller")
    ocp.stage.constrain(temperature, upper=limit, soft=Soft(linear=5.0, quadratic=5.0), name="limit")

    values = {
        "temperature": block.input("temperature", "K", "Measured", 306.15),
        "ambient": block.input("ambient", "K", "Outside air", 303.15),
        "current": block.input("preview", "A", "Current in each of the coming samples", size=horizon),
        "most": most,
        "step": block.sample_time,
    }
    plan = solve(block, ocp, values, Method(solver))
    block.output("cooling", "W", "Heat to remove", ca.if_else(plan.ok, plan["cooling"][0], most))
    return block


def proportional() -> Controller:
    block = Controller("proportional", "Cools in proportion to the excess temperature", sample_time=5.0)
    gain = block.parameter("gain", "W/K", "Proportional gain", 1500.0, minimum=0)
    threshold = block.parameter("threshold", "K", "Cooling begins here", 306.65)
    excess = block.input("temperature", "K", "Measured", 306.15) - threshold
    block.output("cooling", "W", "Heat to remove", ca.fmin(ca.fmax(gain * excess, 0), 2000))
    return block


@python_controller(sample_time=5.0)
class Thermostat:
    """On-off control in plain Python. It runs and sweeps like the others, but its FMU needs Python."""

    temperature: Any = Input("K", "Measured", 306.15)
    switch_on: Any = Parameter("K", "Cools from here down to 1 K below", 307.65)
    cooling: Any = Output("W", "Heat to remove")

    def step(self) -> None:
        if self.temperature > self.switch_on:
            self.cooling = 2000.0
        elif self.temperature < self.switch_on - 1:
            self.cooling = 0.0
