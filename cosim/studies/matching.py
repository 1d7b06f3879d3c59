"""Finding the value of one variant's parameter at which one of its KPIs equals another variant's."""

import logging
import math
from collections.abc import Callable

from evcosim.fmus.errors import RunError
from evcosim.loading.scenario import Scenario, Settings
from evcosim.master.simulation import simulate
from evcosim.results.result import Result

_log = logging.getLogger(__name__)
_MAX_RUNS = 20
_RELATIVE_TOLERANCE = 1e-3


def matched_settings(
    scenario: Scenario,
    variant: str | None,
    settings: Settings | None = None,
    seed: int = 0,
    reference: Result | None = None,
    progress: Callable[[float], None] | None = None,
    timeout: float | None = None,
) -> dict[str, object]:
    """The settings, with the parameter that the variant's `match` finds; unchanged if it has none or they give it.

    `reference` is the other variant's run with these settings and this seed, if there is one already.
    """
    variant, settings = scenario.variant_name(variant), dict(settings or {})
    match = scenario.spec(variant).match
    if match is None or match.parameter in settings:
        return settings
    low, high, tolerance = scenario.match_range(variant, settings)
    start = scenario.nominal(match.parameter, variant, settings)
    if reference is None:
        _log.info("running %s, whose %s %s is to match", match.variant, match.kpi, variant)
        other = scenario.systems((match.variant, variant), settings)[match.variant]
        reference = simulate(other, seed=seed, everything=False, progress=progress, timeout=timeout)
    target = reference.kpis.get(match.kpi, math.nan)
    if reference.error or not math.isfinite(target):
        raise RunError(f"{variant} cannot match {match.variant}: {reference.error or f'it has no {match.kpi}'}")
    tolerance = _RELATIVE_TOLERANCE * abs(target) if tolerance is None else tolerance

    def residual(value: float) -> float:
        system = scenario.system(variant, settings | {match.parameter: value})
        result = simulate(system, seed=seed, everything=False, progress=progress, timeout=timeout)
        return math.nan if result.error else result.kpis[match.kpi] - target

    start = min(max(start, low), high) if isinstance(start, int | float) else (low + high) / 2
    value, remaining = _find_root(residual, float(start), low, high, tolerance)
    if abs(remaining) <= tolerance:
        _log.info("%s: %s = %.6g matches the %s of %s", variant, match.parameter, value, match.kpi, match.variant)
    elif math.isfinite(remaining):
        _log.warning(
            "%s does not match %s: the nearest, %s = %.6g, leaves %s off by %.4g",
            *(variant, match.variant, match.parameter, value, match.kpi, remaining),
        )
    return settings | {match.parameter: value}


def _find_root(
    residual: Callable[[float], float], start: float, low: float, high: float, tolerance: float
) -> tuple[float, float]:
    """The best value found, and its residual. Each try is a whole run, so it begins near `start`, not at the ends."""
    tried: dict[float, float] = {}
    value: float | None = start
    while value is not None and len(tried) < _MAX_RUNS:
        tried[value] = residual(value)
        if abs(tried[value]) <= tolerance:
            break
        value = _next_iterate(tried, low, high)
    return min(tried.items(), key=lambda entry: abs(entry[1]) if math.isfinite(entry[1]) else math.inf)


def _next_iterate(tried: dict[float, float], low: float, high: float) -> float | None:
    good = sorted((entry for entry in tried.items() if math.isfinite(entry[1])), key=lambda entry: abs(entry[1]))
    if not good:
        return next((value for value in ((low + high) / 2, high, low) if value not in tried), None)
    best, best_residual = good[0]
    guess = best + 0.1 * (high - low) * (1 if best < (low + high) / 2 else -1)
    if len(good) > 1 and good[1][1] != best_residual:
        guess = best - best_residual * (good[1][0] - best) / (good[1][1] - best_residual)
    elif len(good) > 1:  # flat so far
        return next((value for value in (low, high) if value not in tried), None)
    # A change of sign, or a run that failed, bounds the search; past such a bound, go half the way to it.
    crossed = [value for value, error in good if (error > 0) != (best_residual > 0)]
    failed = [value for value, error in tried.items() if not math.isfinite(error)]
    if crossed:
        far = min(crossed, key=lambda value: abs(value - best))
        near = min((value for value, _ in good if value not in crossed), key=lambda value: abs(value - far))
        guess = guess if min(near, far) < guess < max(near, far) else (near + far) / 2
    guess = min(max(guess, low), high)
    for bound in sorted(failed, key=lambda value: abs(value - best)):
        if min(best, guess) <= bound <= max(best, guess):
            guess = (best + bound) / 2
    return None if guess in tried else guess
