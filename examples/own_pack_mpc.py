"""A new MPC of the pack's temperature, on the physics of whichever vehicle the scenario has.

It replaces the controller of hot-commute, and uses the least energy that keeps the pack under the reference.
Afterwards, `evcosim run economic.toml --variant economic --vehicle bmw-i3` runs it from the command line.
"""

from pathlib import Path

import casadi as ca

import evcosim
from evcosim import physics

STAGE = 20.0  # s


def pack_mpc(parameter_set: str | evcosim.VehicleData = "car", horizon: int = 30) -> evcosim.Controller:
    block = evcosim.Controller("pack_mpc", "Least energy that keeps the pack under a reference", sample_time=5.0)
    ocp = evcosim.Ocp("pack", horizon)
    pack, system = ocp.parameters(physics.pack(parameter_set)), ocp.parameters(physics.thermal_system(parameter_set))
    ambient, speed, current, reference = map(ocp.given, ("ambient", "speed", "current", "reference"))
    temperature = ocp.state("temperature", scale=2.0, offset=300.0)
    cooling = ocp.control("cooling", 0, system.cooling_max, scale=1000.0)
    ocp.describe({"temperature": ("K", "Temperature of the pack"), "cooling": ("W", "Heat to remove")})

    ocp.integrate(
        [(temperature, physics.pack_temperature_rate(pack, temperature, current, -cooling, ambient, speed))], STAGE
    )
    ocp.stage.cost(STAGE * physics.cooling_power(system, cooling, ambient, speed) / 3600, name="energy")  # in Wh
    price = ocp.parameter("heat_price", "1/K2", "Price of a stage above the reference, in Wh", 5.0, minimum=0)
    ocp.stage.constrain(temperature, upper=reference, soft=evcosim.Soft(quadratic=price), name="reference")

    # The heat to come is that of the current's recent root mean square.
    measured = block.input("current", "A", "Current of the pack")
    square = block.state("mean_square", "A2", "Mean square of the current", measured**2)
    block.update(square, square + (measured**2 - square) * block.sample_time / 120)
    values = {
        "temperature": block.input("temperature", "K", "Temperature of the pack", 308.0),
        "reference": block.input("reference", "K", "Temperature to stay under", 303.0),
        "ambient": block.input("ambient_temperature", "K", "Outside air", 308.0),
        "speed": block.input("speed", "m/s", "Speed of the vehicle"),
        "current": ca.sqrt(square),
    }
    plan: evcosim.Plan = evcosim.solve(block, ocp, values, shift=0)
    fallback = ca.if_else(values["temperature"] > values["reference"], 2000, 0)
    block.output("heat_request", "W", "Heat into the coolant", -ca.if_else(plan.ok, plan["cooling"][0], fallback))
    block.output("pump_request", "rad/s", "Speed of the pump", 100.0)
    return block


SCENARIO = f"""
format = 1
extends = "hot-commute"

[variants.economic]
drop = ["blocks.control.inputs.soc", "plots.heat.lines.estimated mismatch", "plots.coolant.lines.dew point"]
blocks.control.use = '{Path(__file__).resolve()}:pack_mpc'
"""

if __name__ == "__main__":
    Path("economic.toml").write_text(SCENARIO, encoding="utf-8")
    result = evcosim.run("economic.toml", "economic", vehicle="bmw-i3", plans=True, out="economic")
    kpis, plan = result.kpis, result.plans["control"].at(300)
    print(f"The pack ends at {kpis['battery_final_c']:.1f} °C, for {kpis['battery_thermal_wh']:.0f} Wh")
    predicted, real = plan["temperature"][-1], result["battery.temperature"][result.time >= plan.times[-1]][0]
    print(
        f"At 300 s it planned {predicted - 273.15:.1f} °C for {plan.times[-1]:g} s, which became {real - 273.15:.1f} °C"
    )
    assert all(verdict["passed"] for verdict in result.requirements.values())
