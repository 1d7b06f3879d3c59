"""From a preview of the road to the stages of one plan. It works on CasADi's symbols and on its numbers."""

from dataclasses import dataclass

import casadi as ca

from evcosim.controllers.eco_driving.grid import CRAWL, MAX_GRADE, NO_LIMIT
from evcosim.controllers.eco_driving.problem import MIN_SPEED, NOMINAL_SPEED
from evcosim.fmus.controller import Controller
from evcosim.fmus.variables import Expr
from evcosim.plants.common import clip

FAR = 1e9
"""The position of a stop that never comes [m]."""
SHORTEST_STAGE = 2.0
BISECTION = {"lookup_mode": "binary"}

_BAND_ACCELERATION = 0.3  # m/s2; the band's lower edge asks for no more than this after a start and before a stop


@dataclass(frozen=True)
class Preview:
    """Nodes, and the grade and limit between each two. It ends where a limit or a length is not positive."""

    nodes: Expr
    grades: Expr
    limits: Expr


def preview_inputs(block: Controller, segments: int, *, grades: bool = True) -> Preview:
    nodes = [50.0 * node for node in range(segments + 1)]
    return Preview(
        block.input("nodes", "m", "Positions of the preview's nodes", nodes),
        block.input("grades", "1", "Grade from each node to the next", size=segments) if grades else None,
        block.input("limits", "m/s", "Speed limit from each node to the next; 0 if unknown", 25.0, size=segments),
    )


@dataclass(frozen=True)
class Window:
    """The part of a preview from the car up to the next stop, or up to the preview's end."""

    preview: Preview
    position: Expr
    stop: Expr

    @property
    def horizon(self) -> int:
        return self.preview.limits.numel()

    @property
    def has_stages(self) -> Expr:
        """Whether there is at least one stage. It is asked at every sample, so it does not go through the preview."""
        known, ahead = self.preview.nodes, self.position + SHORTEST_STAGE
        first = ca.low(known, ahead, BISECTION)
        return ca.logic_and(
            pick(known, first + 1) > ca.fmax(ahead, pick(known, first)), pick(self.preview.limits, first) > 0
        )

    def nodes(self) -> tuple[Expr, Expr, Expr]:
        """(the stages' nodes, their number, the preview's segment of each). Unused nodes repeat the last."""
        known, count = self.preview.nodes, self.horizon
        numbers = ca.DM(range(count))
        first = ca.sum1(known[1:] <= self.position + SHORTEST_STAGE)
        broken = ca.logic_or(known[1:] <= known[:-1], self.preview.limits <= 0)
        beyond = ca.logic_and(numbers > first, known[:-1] > self.stop - SHORTEST_STAGE)
        ended = ca.logic_and(numbers >= first, ca.logic_or(broken, beyond))
        stages = ca.fmax(0, count + ca.mmin(ended * (numbers - count)) - first)
        segments = clip(ca.fmin(numbers, stages - 1) + first, 0, count - 1)
        ends = pick(known, segments + 1)
        ends = ca.if_else(ends > self.stop - SHORTEST_STAGE, self.stop, ends)
        return ca.vertcat(self.position, ends), stages, segments

    def stage_values(self, speed: Expr) -> dict[str, Expr]:
        """What `eco_problem` is given."""
        nodes, stages, segments = self.nodes()
        ends, limits = nodes[1:], clip(pick(self.preview.limits, segments), CRAWL, NO_LIMIT)
        # A node obeys the limits on both of its sides.
        limit = ca.if_else(ends >= self.stop, CRAWL, ca.fmin(limits, ca.vertcat(limits[1:, 0], limits[-1])))
        speed_squared = ca.fmax(speed, MIN_SPEED) ** 2
        within_reach = ca.fmin(
            speed_squared + 2 * _BAND_ACCELERATION * (ends - self.position), 2 * _BAND_ACCELERATION * (self.stop - ends)
        )
        return {
            "speed_squared": speed_squared,
            "length": ca.if_else(ca.DM(range(self.horizon)) < stages, ca.fmax(ca.diff(nodes), SHORTEST_STAGE), 50.0),
            "grade": clip(pick(self.preview.grades, segments), -MAX_GRADE, MAX_GRADE),
            "limit": limit,
            "usual": ca.fmin(ca.fmin(limit, NOMINAL_SPEED), ca.sqrt(ca.fmax(within_reach, 0))),
        }


def pick(vector: Expr, indices: Expr) -> Expr:
    """Elements by indices that may be computed at run time."""
    if isinstance(indices, ca.MX):
        return ca.MX(vector).nz[indices]
    return ca.DM(ca.DM(vector).full().ravel()[ca.DM(indices).full().ravel().astype(int)])
