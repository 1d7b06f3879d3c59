"""Add a constraint to a built-in MPC, see where it was active and what it cost, and solve one of the plans again."""

from pathlib import Path

import numpy as np

import evcosim


def quiet(ocp: evcosim.Ocp) -> None:
    """A slow car has no road noise to hide the compressor's."""
    at_rest = ocp.parameter("quiet_power", "W", "Most power of the compressor at rest", 400.0, minimum=0)
    most = at_rest + 60 * ocp["speed"]
    ocp.stage.constrain(ocp["compressor_power"], upper=most, name="noise")


if __name__ == "__main__":
    settings = {"ambient_c": 40, "control.extend": f"{Path(__file__).resolve()}:quiet"}
    result = evcosim.run("all-season", "mpc", settings, plans=True)
    plans = result.plans["control"]
    limited = [plan for plan in plans if plan.constraints["noise"].active[0]]
    print(f"The limit held the compressor back in {len(limited)} of {len(plans)} samples")

    plan = limited[len(limited) // 2]
    worth = np.nansum(plan.constraints["noise"].multiplier)
    print(f"At {plan.time:g} s, 1 W more would lower the plan's cost by about {worth:.5f} kWh")
    louder = evcosim.solve_again(result, "control", plan.time, values={"quiet_power": 401})
    print(louder)
    print(f"It fell by {plan.cost - louder.plan.cost:.5f} kWh")
    assert louder.plan.ok
