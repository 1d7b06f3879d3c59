"""Temperatures and charge over a stage of any length, in closed form."""

from typing import NamedTuple

import casadi as ca

from evcosim.fmus.variables import Expr

_END_WIDTH = 0.005  # of the charge, over which a pack stops giving or taking


class Response(NamedTuple):
    """How far the temperatures lie from their first values [K]: on average over the stage, and at its end."""

    mean: Expr
    end: Expr


def linear_response(capacities: Expr, conductances: Expr, heat: Expr, step: Expr) -> Response:
    """Of C dT/dt = heat - G T from T = 0, for one or two bodies.

    It takes exp(-Z) as 1 / (1 + Z + Z^2 / 2), which is of second order. However long the step, it stays on the near
    side of the steady state.
    """
    identity = ca.SX.eye(heat.numel())
    z = step * ca.diag(1 / capacities) @ conductances
    change = ca.solve(2 * identity + z @ (2 * identity + z), step * heat / capacities)
    return Response((identity + z) @ change, (2 * identity + z) @ change)


def within_pack(soc: Expr) -> Expr:
    """An empty pack gives nothing and a full one takes nothing: a smooth clip to between 0 and 1."""
    return (1 + ca.sqrt(soc**2 + _END_WIDTH**2) - ca.sqrt((soc - 1) ** 2 + _END_WIDTH**2)) / 2
