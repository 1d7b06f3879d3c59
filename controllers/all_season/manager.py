"""The economic MPC of the whole thermal system, as a block."""

import casadi as ca

from evcosim.controllers.all_season.measurements import SAMPLE_TIME, Measurements
from evcosim.controllers.all_season.problem import trip_problem
from evcosim.controllers.all_season.rules import Rules, rule_commands
from evcosim.controllers.all_season.schedule import COARSE, EnergyBudget, Grid, TripPreview, stages_ahead
from evcosim.controllers.sensors import soc_input
from evcosim.controllers.solvers.interface import Method
from evcosim.controllers.solvers.planning import solve
from evcosim.fmus.controller import Controller
from evcosim.fmus.errors import InputError, unknown
from evcosim.plants.battery.circuit import reduced_pack
from evcosim.plants.battery.pack import stored_energy
from evcosim.plants.common import clip
from evcosim.plants.longitudinal import reduced_body
from evcosim.plants.thermal_system.physics import Commands
from evcosim.plants.vehicles import VehicleName, vehicle_named

_TYPICAL_COP = 2.0  # for an estimate of how long the pack lasts


def thermal_manager(
    resolution: str = "coarse", preview: int = 40, solver: str = "embedded", parameter_set: VehicleName = "car"
) -> Controller:
    """Plans to the end of the trip, or of the pack's charge. If a solve fails, the rules take that sample.

    A "coarse" plan has up to 20 stages. A "full" one has one for each element of the preview, and 72 for the rest.
    """
    if preview < 1:
        raise InputError(f"the thermal manager's preview must be at least 1, not {preview}")
    grids = {"coarse": COARSE, "full": Grid(wait=24, drive=preview, charge=30, onward=18, graded=False)}
    if resolution not in grids:
        raise InputError(unknown("resolution", resolution, grids))
    grid = grids[resolution]
    block = Controller("thermal_manager", "Economic MPC of the whole thermal system", sample_time=SAMPLE_TIME)
    vehicle = vehicle_named(parameter_set)
    now = Measurements(block, vehicle)
    soc = clip(soc_input(block, 0.6), 0, 1)
    charger = ca.fmax(block.input("charger_power", "W", "Power of the charger at the stop", 150e3), 3e3)
    speed = block.input("speed_preview", "m/s", "Mean speed over each spacing ahead", 15.0, size=preview)
    grade = block.input("grade_preview", "1", "Mean grade over each", size=preview)
    acceleration = block.input("acceleration_preview", "m/s2", "Mean acceleration over each", size=preview)
    acceleration_squared = block.input("surge_preview", "m2/s4", "Mean of its square over each", size=preview)
    trip = TripPreview(
        speed=clip(speed, 0, 70),
        grade=clip(grade, -0.3, 0.3),
        acceleration=clip(acceleration, -3, 3),
        acceleration_squared=clip(acceleration_squared, 0, 10),
        spacing=block.parameter("preview_spacing", "s", "Time that an element of a preview covers", 90.0, minimum=0.1),
        time_to_departure=now.time_to_departure,
        time_to_stop=now.time_to_stop,
        missing_charge=ca.if_else(now.plugged_in, ca.fmax(now.charge_to - soc, 0), now.charge_to > 0),
        onward_time=clip(block.input("onward_time", "s", "Driving time after the stop"), 0, 86400),
        onward_speed=clip(block.input("onward_speed", "m/s", "Mean speed after the stop", 25.0), 0, 70),
    )
    car, pack = block.parameters(reduced_body(vehicle)), block.parameters(reduced_pack(vehicle), "battery_")
    climate = ca.fabs(now.cabin_gain + now.cabin.conductance * (now.ambient - now.cabin_temperature)) / _TYPICAL_COP
    budget = EnergyBudget(
        drive=stored_energy(pack, soc),
        onward=stored_energy(pack, ca.fmax(soc, now.charge_to)),
        loads=now.heating.auxiliary_power + climate,
    )
    stages, ahead = stages_ahead(car, trip, budget, grid)
    present = {
        "soc": soc,
        "battery": now.pack,
        "drive": now.drive,
        "cabin": now.cabin_temperature,
        "ambient": now.ambient,
        "cabin_gain": now.cabin_gain,
        "charge_to": now.charge_to,
        "charger_power": charger,
        "home_power": now.home_power,
    }
    last_stages = block.state("stages", "1", "Stages of the previous plan")
    block.update(last_stages, stages)
    ocp = trip_problem(grid.stages, vehicle)
    plan = solve(
        block,
        ocp,
        present | ahead,
        Method(solver),
        stages=stages,
        shift=ca.fmax(last_stages - stages, 0),
        restart=stages > last_stages + 1,
        tolerance=1e-4,
        max_iterations=400,  # a third goes to each of the solver's three starts, and a hard cold start takes 100
    )
    fallback = rule_commands(now, Rules())
    now.command(Commands(*(ca.if_else(plan.ok, plan[name][0], rule) for name, rule in fallback._asdict().items())))
    cost = plan.ok * plan.cost * block.shared_parameter(ocp.settings["energy_price"])
    block.output("predicted_cost", "SEK", "Cost of the rest of the trip; 0 without a plan", cost, diagnostic=True)
    return block
