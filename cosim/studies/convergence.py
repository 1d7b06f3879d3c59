"""`--check-step`: whether a run's KPIs and verdicts stay the same at half the step."""

import logging
import math
from collections.abc import Callable
from typing import Any

from evcosim.fmus.errors import InputError
from evcosim.loading.scenario import Scenario
from evcosim.master.simulation import simulate
from evcosim.results.result import Result
from evcosim.system.resolved import System, seconds

_log = logging.getLogger(__name__)
MAX_CHANGE = 0.01
_ROUNDING = 1e-9


def at_half_step(
    scenario: Scenario, result: Result, progress: Callable[[float], None] | None, timeout: float | None
) -> dict[str, Any]:
    """Repeat the run at half the step, and warn of what moves. Returns `step_s`, `kpis` and the names that `moved`."""
    assert result.system is not None
    try:
        halved = _halved(scenario, result.system)
        finer = simulate(halved, seed=result.seed, everything=False, progress=progress, timeout=timeout)
    except InputError as error:
        _log.warning("the step is not checked, since half of it is refused: %s", error)
        return {}
    step = seconds(halved.step)
    if finer.error:
        _log.warning("at half the step, %g s, the run fails: %s", step, finer.error)
        return {}
    moved = [name for name, value in result.kpis.items() if _differ(value, finer.kpis[name])]
    changes = [f"{name} moves from {result.kpis[name]:.5g} to {finer.kpis[name]:.5g}" for name in moved]
    changes += [
        f"the requirement {name} is {'broken' if verdict['passed'] else 'met'}"
        for name, verdict in result.requirements.items()
        if verdict["passed"] != finer.requirements[name]["passed"]
    ]
    if changes:
        _log.warning("the results depend on the step: at %g s, %s", step, "; ".join(changes))
    elif result.kpis.keys() - {"solver_failures"} or result.requirements:
        _log.info("at half the step, %g s, no KPI moves by over %g %% and no verdict changes", step, 100 * MAX_CHANGE)
    else:
        _log.warning("the step is not checked, since the scenario has no KPIs or requirements to compare")
    return {"step_s": step, "kpis": finer.kpis, "moved": moved}


def _halved(scenario: Scenario, system: System) -> System:
    """A plant's own step is halved too. A controller's sample time is part of its design, and stays."""
    settings = dict(system.settings)
    settings |= {"simulation.step": seconds(system.step) / 2, "simulation.record": seconds(system.record)}
    halved = scenario.system(system.variant, settings)
    plants = {name: member for name, member in system.blocks.items() if not member.sampled}
    if unchanged := [name for name, member in plants.items() if halved.blocks[name].period >= member.period]:
        own = {
            f"{name}.sample_time": plants[name].sample_time / 2 for name in unchanged if plants[name].fmu.varies_step
        }
        halved = scenario.system(system.variant, settings | own)
    if fixed := [name for name, member in plants.items() if halved.blocks[name].period >= member.period]:
        _log.warning("the step of %s is fixed, so it is not checked", ", ".join(fixed))
    return halved


def _differ(first: float, second: float) -> bool:
    if math.isnan(first) and math.isnan(second):
        return False
    return not math.isclose(first, second, rel_tol=MAX_CHANGE, abs_tol=_ROUNDING)
