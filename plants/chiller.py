"""One refrigerant loop whose capacity pack and cabin share (Hu et al., section III)."""

from dataclasses import dataclass

import casadi as ca

from evcosim.fmus.plant import Plant
from evcosim.fmus.variables import Expr, quantity
from evcosim.plants.common import clip
from evcosim.plants.vehicles import VehicleName, vehicle_named


@dataclass(frozen=True, kw_only=True)
class Chiller:
    capacity: Expr = quantity("W", "Most heat removed from pack and cabin together", minimum=0.0)
    branch_share: Expr = quantity("1", "Share of the chiller that pack or cabin can have", minimum=0.0, maximum=1.0)
    cop: Expr = quantity("1", "Shared chiller's coefficient of performance", minimum=0.1)
    lag: Expr = quantity("s", "Time constant of the compressor", minimum=0.5)


def chiller_power(chiller: Chiller, battery_cooling: Expr, cabin_cooling: Expr) -> Expr:
    """Electrical power [W]."""
    return (battery_cooling + cabin_cooling) / chiller.cop


def shared_chiller(*, parameter_set: VehicleName = "van") -> Plant:
    """When the requests exceed the capacity, both are cut in proportion."""
    block = Plant("shared_chiller", "Cooling for pack and cabin from one limited capacity", max_step=0.5)
    chiller = block.parameters(vehicle_named(parameter_set).part(Chiller))
    capacity = chiller.capacity * clip(block.input("availability", "1", "Share of the capacity that works", 1.0), 0, 1)
    requests = {
        name: clip(
            block.input(f"{name}_request", "W", f"Heat to remove from the {name}"), 0, chiller.branch_share * capacity
        )
        for name in ("battery", "cabin")
    }
    granted = capacity / ca.fmax(sum(requests.values()), ca.fmax(capacity, 1.0))
    removed = []
    for name, request in requests.items():
        removed.append(block.state(f"{name}_cooling", "W", f"Heat removed from the {name}"))
        block.derivative(removed[-1], (granted * request - removed[-1]) / chiller.lag)
        block.output(f"{name}_cooling", "W", f"Heat removed from the {name}", removed[-1])
    energy = block.state("energy", "J", "Electrical energy")
    block.derivative(energy, chiller_power(chiller, *removed))
    block.output("available_cooling", "W", "The capacity that works", capacity)
    block.output("power", "W", "Electrical power", chiller_power(chiller, *removed))
    block.output("energy", "J", "Electrical energy", energy)
    block.average("power", energy)
    return block


BLOCKS = {"shared_chiller": shared_chiller}
