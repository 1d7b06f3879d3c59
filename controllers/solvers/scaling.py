"""Scales for the unknowns, the constraints and the cost, where the problem's author gave none."""

import copy
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from evcosim.controllers.solvers.autoscaling import Autoscaling
from evcosim.controllers.solvers.evaluation import Evaluation
from evcosim.controllers.solvers.ocp import Ocp


def lacks_scales(ocp: Ocp) -> bool:
    unknowns, constraints = [*ocp.states, *ocp.controls], [*ocp.stage.constraints, *ocp.terminal.constraints]
    return None in [ocp.cost_scale, *(u.scale for u in unknowns), *(c.scale for c in constraints)]


def with_scales(ocp: Ocp, typical: Mapping[str, ArrayLike]) -> Ocp:
    """A copy with every scale and offset. `typical` holds values such as a solve takes, as far as they are known."""
    found = copy.copy(ocp)
    found.guesses = {control.name: ocp.control_guess(control) for control in ocp.controls} | ocp.guesses
    unknowns, constraints = [*ocp.states, *ocp.controls], [*ocp.stage.constraints, *ocp.terminal.constraints]
    if lacks_scales(ocp):
        with np.errstate(all="ignore"):
            estimate = Autoscaling(Evaluation(ocp, typical))
            cost_scale, row_scales = estimate.cost_scale(), estimate.row_scales()
            if estimate.guess_diverges():
                found.guesses = {state.name: state.symbol for state in ocp.states} | found.guesses
        found.cost_scale = ocp.cost_scale or cost_scale
        constraints = [replace(c, scale=c.scale or scale) for c, scale in zip(constraints, row_scales, strict=True)]
        unknowns = [
            u if u.scale else replace(u, scale=scale, offset=offset if u.offset is None else u.offset)
            for u, scale, offset in zip(unknowns, estimate.scales.tolist(), estimate.offsets().tolist(), strict=True)
        ]
    unknowns = [replace(unknown, offset=unknown.offset or 0.0) for unknown in unknowns]
    nx, staged = len(ocp.states), len(ocp.stage.constraints)
    found.states, found.controls = unknowns[:nx], unknowns[nx:]
    found.stage = replace(ocp.stage, constraints=constraints[:staged])
    found.terminal = replace(ocp.terminal, constraints=constraints[staged:])
    return found
