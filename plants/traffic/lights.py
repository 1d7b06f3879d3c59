"""Fixed-time traffic lights: a route's own, or drawn from a seed."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from evcosim.fmus.controller import Controller
from evcosim.fmus.variables import Assumed, Expr
from evcosim.plants.profiles import Route
from evcosim.plants.traffic.driving import AMBER, GREEN, RED

_PRIME = 67108859.0  # its square is exact in a double, so every machine draws the same
_RANGES = {
    "spacing": ("m", "distance between drawn lights", 250.0, 550.0, 20.0, 1e5),
    "cycle": ("s", "cycle of a drawn light", 60.0, 90.0, 20.0, 1e3),
    "green_share": ("1", "green share of a drawn light's cycle", 0.4, 0.6, 0.05, 1.0),
}


def uniform_hash(seed: Expr, index: Expr, stream: int) -> Expr:
    """From 0 to 1, and unrelated for neighbouring arguments."""
    x = ca.fmod(ca.floor(seed) + 1000003 * stream, _PRIME)
    for constant in (12345701, 40503, 27182819):
        x = ca.fmod(x * x + constant + 7919 * ca.fmod(index, _PRIME), _PRIME)
    return ca.fmod(x * 48271, _PRIME) / _PRIME


@dataclass(frozen=True)
class Lights:
    """Vectors, in the order of the way. Green is followed by amber, and then by red."""

    positions: Expr
    cycles: Expr
    greens: Expr
    offsets: Expr
    ambers: Expr

    def phases(self, time: Expr) -> Expr:
        """The time since each turned green [s]."""
        since = time - self.offsets
        return since - self.cycles * ca.floor(since / self.cycles)

    def colours(self, time: Expr) -> Expr:
        phases = self.phases(time)
        return ca.if_else(phases < self.greens, GREEN, ca.if_else(phases < self.greens + self.ambers, AMBER, RED))

    def ahead(self, position: Expr, skipped: int = 0) -> Expr:
        """1 for the next light from `position`, or a later one, and else 0: a dot product picks its values."""
        return ca.DM(range(self.positions.numel())) == ca.sum1(self.positions < position) + skipped


def declared_lights(block: Controller, route: Route, count: int, seed: Expr) -> Lights:
    amber = block.parameter("amber_time", "s", "Amber phase up to 50 km/h; longer above", Assumed(3.0), minimum=0.0)
    if route.lights:
        rows = sorted((each.position, each.cycle, each.green, each.offset) for each in route.lights)
        positions, cycles, greens, offsets = (ca.MX(ca.DM(column)) for column in zip(*rows, strict=True))
        limits = route.speed_limit_at([row[0] for row in rows])
    else:
        positions, cycles, greens, offsets = _drawn_lights(block, count, seed, float(route.distance[0]))
        limits = route.speed_limit.max(keepdims=True)
    return Lights(positions, cycles, greens, offsets, amber * ca.DM(np.clip(limits / (50 / 3.6), 1, 2)))


def _drawn_lights(block: Controller, count: int, seed: Expr, start: float) -> tuple[Expr, ...]:
    """They are states that never change, so that they are drawn once."""
    numbers, values = ca.DM(range(count)), []
    for stream, (name, (unit, what, low, high, minimum, maximum)) in enumerate(_RANGES.items()):
        least, most = (
            block.parameter(
                f"{name}_{end}", unit, f"{word} {what}", Assumed(value), minimum=minimum, maximum=maximum, tunable=False
            )
            for end, word, value in (("min", "Least", low), ("max", "Most", high))
        )
        values.append(least + (most - least) * uniform_hash(seed, numbers, stream))
    spacings, cycles, shares = values
    return (
        block.state("positions", "m", "Stop lines", start + ca.mtimes(ca.DM(np.tri(count)), spacings), size=count),
        block.state("cycles", "s", "Cycle of each light", cycles, size=count),
        block.state("greens", "s", "Green time of each light", cycles * shares, size=count),
        block.state(
            "offsets", "s", "When each turns green", cycles * uniform_hash(seed, numbers, len(_RANGES)), size=count
        ),
    )
