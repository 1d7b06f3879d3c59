"""What a controller makes of its previews: the green to aim for at each light, and the speed of the car ahead."""

from dataclasses import dataclass

import casadi as ca

from evcosim.controllers.eco_driving.grid import NO_LIMIT
from evcosim.controllers.traffic.safety import SafetyLayer
from evcosim.fmus.controller import Controller
from evcosim.fmus.variables import Expr
from evcosim.plants.common import clip
from evcosim.plants.traffic.driving import GREEN, LIGHTS_AHEAD, NOTHING

PREVIEW_SAMPLES = 11
"""The speed of the car ahead is previewed now and after each of ten seconds."""
NEVER = 1e4
"""The end of a green that is not known [s]."""

_MAX_MAGNITUDE = 1e8  # an overflow would void the whole sample, and with it the safety layer's answer
_SAME_LIGHT = 15.0  # m between where a light is seen and where its broadcast puts it
_LONGEST_CYCLE = 600.0  # s
_WAITING = 1.0  # m/s; no timing keeps a car that is slower than this at a green light
_OVERDUE = 3.0  # s; so long a light that should be green by now is expected to take yet
_PULLING_AWAY = 1.0  # m/s2, with which a car that waits at a green light is to cross it
_LATENESS = (0.5, 10.0)  # s; less is the sampling's, and more cannot be told from timing that is early


@dataclass(frozen=True)
class Window:
    """A light's distance [m], and the time from now at which it opens and closes [s]."""

    distance: Expr
    opens: Expr
    closes: Expr


def green_windows(block: Controller, layer: SafetyLayer, acceleration: Expr, unknown_wait: Expr) -> list[Window]:
    """The earliest green that can be reached at each light. A colour in sight overrides the timing.

    A light in sight without timing closes never while it is green, and opens in `unknown_wait` while it is not.
    Timing that is seen to be late is corrected from then on, at every light. A car that waits at a green light takes
    it at once: a plan that waited there for the next light would be stopped by each early end of the green.
    """
    positions, starts, greens, cycles = (
        clip(block.input(name, unit, description, size=LIGHTS_AHEAD), -_MAX_MAGNITUDE, _MAX_MAGNITUDE)
        for name, unit, description in (
            ("light_positions", "m", "Of the next lights"),
            ("green_in", "s", "Time until each turns green; while it is, minus the time since"),
            ("green_times", "s", "How long each stays green"),
            ("cycles", "s", "The cycle of each; 0 if its timing is not known"),
        )
    )
    sensed, windows = layer.sensed, []
    speed, limit = ca.fmin(sensed.speed, sensed.limit), sensed.limit
    seen_green, timed = sensed.light_colour == GREEN, 0
    held_until, held_at = 0, 0
    lateness = block.state("timing_lateness", "s", "How much later than true the timing has been seen to be")
    seen_late = 0
    for light in range(LIGHTS_AHEAD):
        distance, cycle = positions[light] - sensed.position, ca.fmax(cycles[light], 1)
        known = (cycles[light] > 0) * (distance > 0) * (positions[light] < sensed.stop_position)
        known *= ca.fabs(starts[light]) < 2 * ca.fmin(cycle, _LONGEST_CYCLE)
        in_sight = known * (ca.fabs(distance - sensed.light_distance) < _SAME_LIGHT)
        start, end = starts[light] - lateness, starts[light] - lateness + greens[light]
        waiting = (speed < _WAITING) * (distance < _SAME_LIGHT)
        free = in_sight * seen_green * ca.logic_or(start > 0, waiting)
        contradicted = in_sight * layer.stops_for_light * (start <= 0)
        overdue, over = contradicted * (-start < end), contradicted * (-start >= end)
        error = in_sight * ca.if_else(seen_green, start, (-start >= end) * end)
        seen_late = ca.fmax(seen_late, (error > _LATENESS[0]) * (lateness + error < _LATENESS[1]) * error)

        speeding_up = ca.fmin(limit, ca.sqrt(speed**2 + 2 * acceleration * ca.fmax(distance, 0))) - speed
        remaining = distance - (speed + speeding_up / 2) * speeding_up / acceleration
        arrival = ca.fmax(speeding_up / acceleration + remaining / limit, held_until + (distance - held_at) / limit)
        crossing = in_sight * (1 - seen_green) * (1 - layer.stops_for_light)
        missed = ca.fmax(ca.ceil((arrival - end) / cycle), over)
        opens = ca.if_else(missed > 0, start + missed * cycle, ca.if_else(overdue, _OVERDUE, start))
        known *= (1 - crossing) * (1 - free)
        closes = ca.if_else(known, end + missed * cycle, NEVER)
        closes = ca.if_else(free * waiting, ca.sqrt(2 * ca.fmax(distance, 0) / _PULLING_AWAY) + 2, closes)
        windows.append(Window(ca.if_else(ca.logic_or(known, free * waiting), distance, NOTHING), known * opens, closes))
        held_until = ca.if_else(known, ca.fmax(arrival, opens), held_until)
        held_at = ca.if_else(known, distance, held_at)
        timed = ca.logic_or(timed, in_sight)
    block.update(lateness, lateness + seen_late)
    untimed = layer.stops_for_light * (1 - timed)
    return [Window(ca.if_else(untimed, sensed.light_distance, NOTHING), untimed * unknown_wait, NEVER), *windows]


@dataclass(frozen=True)
class LeadPreview:
    speeds: Expr
    reach: Expr
    """How far ahead it can be trusted [s]."""

    @classmethod
    def declared(cls, block: Controller, lead_speed: Expr) -> "LeadPreview":
        """A preview whose first value is far from the speed that is measured is taken for none."""
        speeds = block.input("lead_speeds", "m/s", "Of the car ahead, now and after each second", size=PREVIEW_SAMPLES)
        speeds = clip(speeds, 0, NO_LIMIT)
        seconds = block.input("preview_time", "s", "How far ahead those are known; 0 for not at all")
        tolerance = block.parameter("preview_tolerance", "m/s", "Error that discredits that preview", 2.0, minimum=0.0)
        return cls(speeds, (ca.fabs(speeds[0] - lead_speed) <= tolerance) * clip(seconds, 0, PREVIEW_SAMPLES - 1))

    def change(self, times: Expr) -> Expr:
        """What its speed gains until each of the times, or until the preview ends [m/s]."""
        times = ca.fmin(times, self.reach)
        seconds = ca.DM(range(PREVIEW_SAMPLES - 1)).T
        shares = clip(ca.repmat(times, 1, seconds.numel()) - ca.repmat(seconds, times.numel()), 0, 1)
        return ca.mtimes(shares, ca.diff(self.speeds))
