"""A vehicle's maps of the coefficient of performance, as the plants read them."""

import casadi as ca

from evcosim.fmus.block import Block
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr
from evcosim.plants.lookup import Lookup, lookup, relative
from evcosim.plants.vehicles import VehicleData
from evcosim.plants.vehicles.thermal import CONDENSER_EXCESS


def cop_map(block: Block | None, vehicle: VehicleData, mode: str) -> Lookup | None:
    """By evaporating and condensing temperature [K]; `mode` is "cooling" or "heating"."""
    if (table := vehicle.map(f"thermal.{mode}_cop_map")) is None:
        return None
    return lookup(block, f"{mode}_cop_map", "1", f"Coefficient of performance in {mode}", table.filled())


def cooling_cop(block: Block, vehicle: VehicleData, key: str, fixed: Expr, ambient: Expr) -> Expr:
    """For a plant without a refrigerant cycle: the map at this ambient if there is one, and else `key`'s parameter."""
    if (cop := cop_map(block, vehicle, "cooling")) is None:
        return fixed
    evaporating = ZERO_CELSIUS + vehicle["thermal.evaporating_c"]
    return ca.fmax(cop(evaporating, ambient + CONDENSER_EXCESS) * relative(fixed, vehicle[key]), 0.1)
