"""A plant's directional derivatives."""

from collections.abc import Mapping
from functools import cache

import casadi as ca

from evcosim.fmus.block import evaluate, kernel
from evcosim.fmus.plant import PlantModel


@cache
def _partials(operation: int, operands: int) -> ca.Function:
    x = [ca.SX.sym("x") for _ in range(operands)]
    value = ca.SX.unary(operation, *x) if operands == 1 else ca.SX.binary(operation, *x)
    return ca.Function("partials", x, [ca.densify(ca.gradient(value, operand)) for operand in x])


def _product(slope: ca.SX, change: ca.SX) -> ca.SX:
    """Zero if either is, even where the other is infinite or NaN."""
    if slope.is_zero() or change.is_zero():
        return ca.SX(0)
    if slope.is_constant():
        return slope * change
    return ca.if_else(ca.logic_and(slope != 0, change != 0), slope * change, 0)


def _guarded_forward(function: ca.Function, moving: list[str]) -> ca.Function:
    """(arguments, a seed for each of `moving`) -> the change of the one result.

    CasADi's own forward mode gives 0 * inf, which is NaN, for a clipped root such as sqrt(fmax(x, 0)).
    """
    arguments = function.sx_in()
    seeds = {function.index_in(name): ca.SX.sym("seed", function.numel_in(name)) for name in moving}
    result = ca.SX.zeros(function.numel_out(0))
    work: dict[int, tuple[ca.SX, ca.SX]] = {}
    for k in range(function.n_instructions()):
        operation, reads, writes = (
            function.instruction_id(k),
            function.instruction_input(k),
            function.instruction_output(k),
        )
        if operation == ca.OP_OUTPUT:
            result[writes[1]] = work[reads[0]][1]
        elif operation == ca.OP_CONST:
            work[writes[0]] = ca.SX(function.instruction_constant(k)), ca.SX(0)
        elif operation == ca.OP_INPUT:
            buffer, element = reads
            work[writes[0]] = arguments[buffer][element], seeds[buffer][element] if buffer in seeds else ca.SX(0)
        else:
            values, changes = zip(*(work[read] for read in reads), strict=True)
            value = ca.SX.unary(operation, *values) if len(values) == 1 else ca.SX.binary(operation, *values)
            moves = not all(change.is_zero() for change in changes)
            slopes = _partials(operation, len(values)).call(list(values)) if moves else []
            work[writes[0]] = value, sum(map(_product, slopes, changes), ca.SX(0))
    return ca.Function(f"{function.name()}_forward", [*arguments, *seeds.values()], [result])


def _is_scalar_code(function: ca.Function) -> bool:
    operations = map(function.instruction_id, range(function.n_instructions()))
    return function.is_a("SXFunction") and ca.OP_CALL not in operations


def _change(function: ca.Function, buffers: Mapping[str, ca.MX], *knowns: str) -> ca.MX:
    moving = [name for name in knowns if name in function.name_in()]
    if not (moving and function.numel_out(0)):
        return ca.MX.zeros(function.numel_out(0), 1)
    if _is_scalar_code(function):
        names = [*function.name_in(), *(f"{name}_seed" for name in moving)]
        return _guarded_forward(function, moving)(*(buffers[name] for name in names))
    (value,) = evaluate(function, buffers).values()
    return sum(ca.jtimes(value, buffers[name], buffers[f"{name}_seed"]) for name in moving)


def tangents(model: PlantModel) -> list[ca.Function]:
    """The plant's functions, differentiated along `input_seed` and `state_seed`."""
    sizes = {name: sum(v.length for v in getattr(model, f"{name}s")) for name in ("parameter", "input", "state")}
    sizes |= {"time": 1, "input_seed": sizes["input"], "state_seed": sizes["state"]}
    buffers = {name: ca.MX.sym(name, size) for name, size in sizes.items()}
    changes = {
        "derivative_change": _change(model.rates, buffers, "input", "state"),
        "output_change": _change(model.observe, buffers, "input", "state"),
    }
    tangent = kernel("tangent", buffers, changes)
    if tangent.is_a("MXFunction") and _is_scalar_code(model.rates) and _is_scalar_code(model.observe):
        tangent = tangent.expand("tangent", {"cse": True})  # or it would call them on arguments without names
    return [kernel("start_tangent", buffers, {"state_seed": _change(model.start, buffers, "input")}), tangent]
