"""Planning a trip by a mixed-integer solver, by relaxation from a guess, and by the guess alone."""

import logging
from statistics import fmean

from evcosim.controllers.trip.plan import TripPlan
from evcosim.controllers.trip.trip import KWH
from evcosim.plants.battery.pack import stored_energy
from evcosim.tools.benchmarks.trip import AMBIENTS, Comparison, compare_methods, excess_percent
from evcosim.tools.papers import Row, Table
from evcosim.tools.papers.hanson_zhao import ASSUMED, stand_in

CITATION = (
    "Montalto, Murgovski, Fredriksson: Computationally efficient algorithm for optimal battery preconditioning and "
    "charging of electric vehicles. IEEE ITSC, 2024"
)

_log = logging.getLogger(__name__)
_METHODS = {"bonmin": "Mixed-integer", "relaxed": "Relaxed", "guess": "Guess alone", "fast": "Ranked, solved"}


def _drive_energy_kwh(plan: TripPlan) -> float:
    """Out of the pack while the car is not plugged in."""
    stored = stored_energy(plan.trip.known.pack, plan["soc"])
    return float((stored[:-1] - stored[1:]) @ (1 - plan["plugged"][:-1])) / KWH


def table_of(comparisons: list[Comparison]) -> Table:
    seconds = [fmean(each.seconds[method] for each in comparisons) for method in _METHODS]
    energies = [fmean(_drive_energy_kwh(each.plans[method]) for each in comparisons) for method in _METHODS]
    excess = [
        fmean(excess_percent(each.plans[method], each.plans["bonmin"]) for each in comparisons) for method in _METHODS
    ]
    return Table(
        title="Table I: computation time and drive energy",
        columns=tuple(_METHODS.values()),
        rows=[
            Row("Mean time [s]", (77.95, 6.69, 0.09, None), seconds, decimals=2),
            Row("Times faster", (1.0, 77.95 / 6.69, 77.95 / 0.09, None), [seconds[0] / time for time in seconds]),
            Row("Mean drive energy [kWh]", (94.01, 94.11, 94.19, None), energies, decimals=2),
            Row("Cost above the mixed-integer plan's [%]", None, excess, decimals=2),
        ],
        assumed=[*ASSUMED, f"the cases: ours are {len(comparisons)} temperatures; `evcosim bench trip` has twelve"],
        note="Our relaxed problem runs on the embedded solver, so its gain is the solver's as well as the method's. "
        "The guess preheats to 25 °C as in the paper, which is more than pays with the assumed pack.",
    )


def tables() -> list[Table]:
    comparisons = []
    for ambient in AMBIENTS:
        _log.info("montalto: %d °C", ambient)
        comparisons.append(compare_methods(stand_in(ambient)))
    return [table_of(comparisons)]
