"""Pontryagin's conditions for the charging problem, derived from the plant's equations.

    H = cost rate + costates . rates          L = H + multipliers . limits          costates' = -dL/dx

The limits depend on the state, so an active one enters the costate equations. H and each limit are sums of one
parabola for each control; `expand` gives their coefficients, from which the C code takes the control laws.
"""

from dataclasses import dataclass

import casadi as ca

from evcosim.controllers.charging.model import Charge, Controls, Limits, Session
from evcosim.controllers.charging.network import features
from evcosim.fmus.errors import RunError
from evcosim.fmus.variables import Expr, ParameterSet, Variable, with_symbols
from evcosim.plants.battery.heating import Heating
from evcosim.plants.battery.pack import Pack

_TYPICAL_HEAT = 5e3


@dataclass(frozen=True)
class Laws:
    parameters: tuple[Variable, ...]
    derived_names: tuple[str, ...]
    prepare: ca.Function
    """parameters -> constants, derived values, the network's features; once for each solve"""
    expand: ca.Function
    """(constants, point) -> shared terms, the parabolas of H and of each limit; a point is states and costates"""
    advance: ca.Function
    """(shared terms, controls, multipliers) -> the point's rates, then H, the cost rate and the grid's power"""


def costate_units(charge: Charge) -> tuple[Expr, Expr]:
    """The costates' scales [SEK/K, SEK]: about what the time costs that a kelvin takes, or a full charge saves."""
    span = charge.session.soc_target - charge.session.soc
    seconds = (charge.pack.heat_capacity / _TYPICAL_HEAT, -charge.rough_duration / span)
    return charge.typical_cost_rate * seconds[0], charge.typical_cost_rate * seconds[1]


def _derived(charge: Charge) -> dict[str, Expr]:
    """What the C code needs to know of the session."""
    session = charge.session
    temperature_unit, soc_unit = costate_units(charge)
    return {
        "temperature": session.battery_temperature,
        "soc": session.soc,
        "soc_target": session.soc_target,
        "available_power": session.available_power,
        "spare_power": session.available_power - charge.base_load,
        "heater_max": charge.heating.heater_max,
        "heat_pump_max": charge.heating.heat_pump_max,
        "warmth_price": session.warmth_price,
        "stored_cost": charge.stored_cost,
        "typical_cost_rate": charge.typical_cost_rate,
        "temperature_unit": temperature_unit,
        "soc_unit": soc_unit,
        "rough_duration": charge.rough_duration,
    }


def _parabolas(function: Expr, u: ca.SX) -> Expr:
    """The value at u = 0, then each control's slope there, then half its curvature."""
    hessian, gradient = ca.hessian(function, u)
    curvature = ca.diag(hessian)
    if ca.depends_on(hessian, u) or hessian.nnz() > curvature.nnz():
        raise RunError("the PMP solver needs a cost, rates and limits that are sums of one parabola for each control")
    return ca.substitute(ca.vertcat(function, gradient, curvature / 2), u, ca.SX.zeros(u.shape))


def _split(exprs: list[Expr], known: Expr, prefix: str) -> tuple[list[Expr], Expr, Expr]:
    """Take out what depends on `known` alone: the expressions without it, its symbols, and their values."""
    options = {"extract_trivial": True, "prefix": prefix}
    rest, symbols, values = ca.extract_parametric(ca.cse(exprs), known, options)
    return rest, ca.vertcat(*symbols), ca.vertcat(*values)


def _function(name: str, arguments: list[Expr], results: list[Expr]) -> ca.Function:
    return ca.Function(name, arguments, [ca.densify(result) for result in results], {"cse": True})


def derive(pack: Pack, heating: Heating) -> Laws:
    declared: dict[Variable, Expr] = {}

    def symbolic(parameter_set: ParameterSet) -> ParameterSet:
        return with_symbols(parameter_set, "", lambda v: declared.setdefault(v, ca.SX.sym(v.name)))

    charge = Charge(symbolic(pack), symbolic(heating), symbolic(Session()))
    x, costates = ca.SX.sym("x", 2), ca.SX.sym("costates", 2)
    u, multipliers = ca.SX.sym("u", len(Controls._fields)), ca.SX.sym("multipliers", len(Limits._fields))
    at = (x[0], x[1], Controls(*ca.vertsplit(u)))

    rates, limits = ca.vertcat(*charge.rates(*at)), charge.limits(*at)
    hamiltonian = charge.cost_rate(*at) + ca.dot(costates, rates)
    costate_rates = -ca.gradient(hamiltonian + ca.dot(multipliers, ca.vertcat(*limits)), x)
    parabolas = ca.vertcat(*(_parabolas(function, u) for function in (hamiltonian, *limits)))
    outcome = ca.vertcat(rates, costate_rates, hamiltonian, charge.cost_rate(*at), charge.grid_power(*at))

    # Each term is computed where it is first known: once for each solve, or once for each point.
    point = ca.vertcat(x, costates)
    (parabolas, outcome), constants, constant_values = _split([parabolas, outcome], ca.vertcat(*declared.values()), "c")
    (outcome,), shared, shared_values = _split([outcome], ca.vertcat(constants, point), "s")
    derived = _derived(charge)
    prepared = [constant_values, ca.vertcat(*derived.values()), ca.vertcat(*features(charge))]
    used = {variable: symbol for variable, symbol in declared.items() if ca.depends_on(ca.vertcat(*prepared), symbol)}
    return Laws(
        parameters=tuple(used),
        derived_names=tuple(derived),
        prepare=_function("prepare_laws", [ca.vertcat(*used.values())], prepared),
        expand=_function("expand_laws", [constants, point], [shared_values, parabolas]),
        advance=_function("advance_laws", [shared, u, multipliers], [outcome]),
    )
