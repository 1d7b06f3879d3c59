"""The ways to plan a trip: the planner's own, and those that it is held against."""

import itertools
from collections.abc import Callable

import numpy as np

from evcosim.controllers.trip.ocp import CONTROLS, SESSION_STEPS
from evcosim.controllers.trip.plan import TripPlan
from evcosim.controllers.trip.planner import Planner
from evcosim.controllers.trip.programs import (
    BONMIN_OPTIONS,
    Program,
    Solution,
    solve_ipopt,
    solve_relaxed,
    take_controls,
    values_of,
)
from evcosim.controllers.trip.trip import Trip
from evcosim.fmus.errors import InputError, RunError

_FRACTION_PRICE = 0.8  # `money_unit`s: the paper's rho of 10 SEK at its prices
_MAX_EXHAUSTIVE = 10
_NO_PLAN = "the solver found no plan; the method 'guess' needs no solver"


def plan_fast(trip: Trip) -> TripPlan:
    return Planner(trip).search()


def plan_by_guess(trip: Trip) -> TripPlan:
    """Algorithm 1 alone, which needs no solver."""
    planner = Planner(trip)
    for margin in (0.01, 0.03, 0.1, 1.0):  # the last stops everywhere
        if (plan := planner.by_rules(margin)).keeps_reserve:
            break
    return plan


def plan_exhaustively(trip: Trip) -> TripPlan:
    """The best of every set of stops, with its fallback and without."""
    count = len(trip.route.chargers)
    if count > _MAX_EXHAUSTIVE:
        raise InputError(f"trying every set of stops takes at most {_MAX_EXHAUSTIVE} chargers, not {count}")
    planner, plans = Planner(trip), []
    for size in range(count + 1):
        for chargers in itertools.combinations(range(1, count + 1), size):
            # No control of the heating makes up for an empty pack, unless nothing else works either.
            if planner.guess(chargers).figures["shortfall"] < 0.1 or size == count:
                plans.append(planner.solved())
                if plans[-1].figures["risk"] > 0:
                    planner.guess(chargers, insured=True)
                    plans.append(planner.solved())
    if not (solved := [plan for plan in plans if plan.figures["optimised"]]):
        raise RunError(_NO_PLAN)
    return min(solved, key=lambda plan: plan.rank)


def _everywhere(planner: Planner) -> TripPlan:
    """The stages of a stop at every charger, with all controls at rest."""
    plan = planner.guess(range(1, len(planner.trip.route.chargers) + 1))
    for name in CONTROLS:
        plan[name][:] = 0.0
    return plan


def _stages_of(plan: TripPlan, chargers: tuple[int, ...]) -> np.ndarray:
    """Which of a plan's rows remain if it stops at these alone."""
    kept = np.ones(plan.stages + 1, bool)
    for number, k in zip(plan.chargers, plan.arrivals, strict=True):
        kept[k : k + SESSION_STEPS + 2] = number in chargers
    return kept


def plan_relaxed(trip: Trip) -> TripPlan:
    """The paper's method. Its visits may be fractions, so its plan is for comparison only."""
    planner = Planner(trip)
    guess, plan = planner.by_rules(0.01), _everywhere(planner)
    kept = _stages_of(plan, guess.chargers)
    for name in CONTROLS:
        plan[name][kept] = guess[name]
    start = {"visit_choice_guess": 1.0 * kept * (plan["charger"] > 0), "fraction_price": _FRACTION_PRICE}
    if not (solution := solve_relaxed(values_of(planner, plan) | start)):
        raise RunError(_NO_PLAN)
    take_controls(plan, solution)
    for k in plan.arrivals:
        visit, session = solution["visit_choice"][k], slice(k + 1, k + 1 + SESSION_STEPS)
        plan["detour"][k : k + SESSION_STEPS + 2] *= visit
        plan["easing"][session] = 1 - visit * (1 - plan["easing"][session])
    return planner.evaluated(plan.rows)


def bonmin_solver(trip: Trip, *, insured: bool = False) -> Callable[[], TripPlan]:
    """The mixed-integer problem, set up; call it to solve. As in the paper, it gets no guess at the stops."""
    planner = Planner(trip)
    everywhere = _everywhere(planner)
    everywhere["duration_choice"][everywhere.arrivals] = 1200.0 * trip.route.length / 400e3 / max(len(trip.stations), 1)
    values = values_of(planner, everywhere) | {"spare": insured * np.roll(np.maximum(everywhere["spare"], 0), 1)}
    solve = Program(values, open_choice=True).solver("bonmin", BONMIN_OPTIONS)

    def without_passed(solution: Solution | None) -> TripPlan:
        if solution is None:
            raise RunError(_NO_PLAN)
        chargers = tuple(round(number) for number in everywhere["charger"][:-1][solution["visit_choice"] > 0.5])
        plan, kept = planner.guess(chargers), _stages_of(everywhere, chargers)[:-1]
        take_controls(plan, {name: control[kept] for name, control in solution.items()})
        return planner.evaluated(plan.rows)

    return lambda: without_passed(solve())


def plan_by_bonmin(trip: Trip) -> TripPlan:
    """It weighs no fallback against a full one, and nothing in between."""
    plan = bonmin_solver(trip)()
    return min(plan, bonmin_solver(trip, insured=True)(), key=lambda each: each.rank) if plan.figures["risk"] else plan


METHODS: dict[str, Callable[[Trip], TripPlan]] = {
    "fast": plan_fast,
    "fast-ipopt": lambda trip: Planner(trip).search(solve_ipopt),
    "guess": plan_by_guess,
    "bonmin": plan_by_bonmin,
    "exhaustive": plan_exhaustively,
}
