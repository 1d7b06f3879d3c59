"""Which of a block's values each result depends on, for an FMU's model structure."""

from collections.abc import Mapping, Sequence

import casadi as ca

from evcosim.fmus.block import evaluate, stack, symbols_in
from evcosim.fmus.codegen.buffers import Group

_INDEXING = {
    ca.OP_GETNONZEROS_PARAM,
    ca.OP_SETNONZEROS_PARAM,
    ca.OP_ADDNONZEROS_PARAM,
    ca.OP_LOW,
    ca.OP_FIND,
    ca.OP_CALL,
}


def _by_variable(function: ca.Function, result: Group, port: str, groups: Mapping[str, Group]) -> list[set[int]]:
    """For each variable of the result, the positions among all variables of `groups` of those that it mentions."""
    symbols = {name: [ca.MX.sym(v.name, v.length) for v in group.variables] for name, group in groups.items()}
    buffers = {name: ca.MX.sym(name, function.numel_in(name)) for name in function.name_in()}
    value = evaluate(function, buffers | {name: stack(parts) for name, parts in symbols.items()})[port]
    flat = [symbol for parts in symbols.values() for symbol in parts]
    parts = ca.vertsplit(value, [*(index for _, index in result.placed()), result.size])
    return [{i for i, symbol in enumerate(flat) if hash(symbol) in used} for used in (symbols_in([p]) for p in parts)]


def dependencies(
    function: ca.Function, port: str, result: Group, knowns: Sequence[Group], first: Mapping[str, int]
) -> list[set[int]]:
    """For each element of the result `port`, the value references among `knowns` that it depends on."""
    found: list[set[int]] = [set() for _ in range(result.size)]
    groups = {group.name: group for group in knowns if group.name in function.name_in()}
    if not (result.size and groups):
        return found
    for name in groups:
        pattern = function.jac_sparsity(function.index_out(port), function.index_in(name))
        for row, column in zip(*pattern.get_triplet(), strict=True):
            found[row].add(first[name] + column)
    if function.is_a("SXFunction") or _INDEXING.isdisjoint(
        map(function.instruction_id, range(function.n_instructions()))
    ):
        return found

    # A value that serves only as an index has no derivative, so the pattern above misses it.
    spans = [range(first[name] + i, first[name] + i + v.length) for name in groups for v, i in groups[name].placed()]
    for (variable, index), mentioned in zip(result.placed(), _by_variable(function, result, port, groups), strict=True):
        rows = found[index : index + variable.length]
        seen = set().union(*rows)
        missed = {reference for i in mentioned if seen.isdisjoint(spans[i]) for reference in spans[i]}
        for row in rows:
            row |= missed
    return found
