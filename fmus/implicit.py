"""An implicit Runge-Kutta step for stiff equations, as CasADi functions that have a form in plain C.

The method is diagonally implicit, of order 3 and L-stable, and its last point is its result. Its diagonal g is the
root of 24 g^3 - 36 g^2 + 12 g = 1 near 0.3. With that, a transient far shorter than the step is remaining at
19 (time constant / step)^2 of its size, where the usual methods leave 3 (time constant / step).
"""

import sys
from collections.abc import Sequence

import casadi as ca

from evcosim.fmus.variables import Expr

DIAGONAL = 0.3025345781826508
TABLEAU = (
    (DIAGONAL,),
    (0.19746542181734922, DIAGONAL),
    (-0.3332774046989397, 0.7307428265162889, DIAGONAL),
    (0.48356780461175075, 0.4927944600874811, -0.27889684288188266, DIAGONAL),
)
_NEWTON_ROUNDS = 7  # of as many Newton iterations; a round that is not needed costs one comparison
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 1e-10, 1e-12


def linear_solve(matrix: Expr, right: Expr) -> Expr:
    return ca.solve(matrix, ca.densify(right), "qr", {"eps": 0.0})


def finite_or_zero(jacobian: Expr) -> Expr:
    """A clipped root such as sqrt(fmax(x, 0)) has the slope 0 * inf where it is flat."""
    return ca.project(ca.if_else(ca.fabs(jacobian) <= sys.float_info.max, jacobian, 0), jacobian.sparsity())


def base_of(start: Expr, increments: Sequence[Expr]) -> Expr:
    """The next point but for its own increment, given those of the points before. It holds for derivatives too."""
    return sum((share * part for share, part in zip(TABLEAU[len(increments)], increments, strict=False)), start)


def linearised(increment: ca.Function) -> ca.Function:
    """(point, fraction, data) -> the increment, and the matrix of Newton's method for that point.

    `increment` is (state, fraction of the step, data) -> the rate times the step.
    """
    arguments = increment.sx_in() if increment.is_a("SXFunction") else increment.mx_in()
    value = increment(*arguments)
    matrix = ca.DM.eye(value.numel()) - DIAGONAL * finite_or_zero(ca.jacobian(value, arguments[0]))
    return ca.Function("linearised", arguments, [ca.densify(value), matrix])


def points_of(local: ca.Function, start: ca.MX, data: ca.MX) -> list[ca.MX]:
    """The step's points, or NaN from the first that has no solution. `local` is `linearised`."""
    solve, points = _newton(local), [start]
    increments: list[ca.MX] = []
    for row in TABLEAU:
        base = base_of(start, increments)
        points.append(solve(points[-1], base, sum(row), data))
        # Not from the rates, which in a stiff model would magnify the last error.
        increments.append((points[-1] - base) / DIAGONAL)
    return points[1:]


def _newton(local: ca.Function) -> ca.Function:
    """(guess, base, fraction, data) -> the point = base + DIAGONAL * increment(point), by a damped Newton method."""
    size = local.numel_in(0)
    guess, base, fraction = ca.MX.sym("guess", size), ca.MX.sym("base", size), ca.MX.sym("fraction")
    given = [base, fraction, ca.MX.sym("data", local.numel_in(2))]
    # `length` is the share of the Newton step `direction` that led to `point`, and 0 once that is the solution.
    memory = ca.MX.sym("memory", 3 * size + 1)
    point, direction, projection, length = ca.vertsplit(memory, [0, size, 2 * size, 3 * size, 3 * size + 1])

    increment, matrix = local(point, *given[1:])
    residual = point - base - DIAGONAL * increment
    step = -linear_solve(matrix, residual)
    tolerance = ca.fabs(matrix) @ (_RELATIVE_TOLERANCE * ca.fabs(point) + _ABSOLUTE_TOLERANCE)
    tolerance += _RELATIVE_TOLERANCE * ca.fabs(base)
    solved = ca.sum1(ca.fabs(residual) <= tolerance) == size
    # `projection` measures what is left of the last residual. Only its own direction counts, since a state at rest
    # has no size by which to judge a new error in it.
    remaining = ca.dot(projection, residual)
    progress = ca.logic_and(remaining > -0.5, ca.logic_or(remaining < 1, length < 1e-3))
    weighted = residual / (tolerance + _RELATIVE_TOLERANCE * (ca.fabs(matrix) @ ca.fabs(step))) ** 2
    accepted = ca.vertcat(point + step, step, weighted / (ca.dot(weighted, residual) + 1e-30), 1 - solved)
    backtracked = ca.vertcat(point - length / 2 * direction, direction, projection, length / 2)
    following = ca.if_else(ca.logic_or(solved, progress), accepted, backtracked)

    arguments = [memory, *given]
    iterate, idle = ca.Function("iterate", arguments, [following]), ca.Function("idle", arguments, [memory])

    def repeated(name: str, function: ca.Function) -> ca.Function:
        unless_solved, result = ca.Function.if_else(f"{name}_unless_solved", function, idle), memory
        for _ in range(_NEWTON_ROUNDS):
            result = unless_solved(result[-1] > 0, result, *given)
        return ca.Function(name, arguments, [result])

    last = repeated("rounds", repeated("round", iterate))(ca.vertcat(guess, ca.DM.zeros(2 * size), 1), *given)
    return ca.Function("newton", [guess, *given], [ca.if_else(last[-1] == 0, last[:size], float("nan"))])
