"""What a block is given in a closed loop, for the self-tests of other targets."""

import dataclasses
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from evcosim.fmus.block import Block
from evcosim.fmus.codegen.precision import in_precision
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.dspace.recording import Recording, max_recording_steps, record, waves
from evcosim.fmus.errors import InputError, RunError
from evcosim.loading.factories import create_block, find_factory, is_fmu
from evcosim.loading.scenario import Scenario, list_scenarios, load_scenario
from evcosim.master.simulation import simulate
from evcosim.system.resolved import System


@dataclass(frozen=True)
class Place:
    """Where a scenario uses a block."""

    scenario: Scenario
    variant: str
    member: str
    settings: Mapping[str, Any] = field(default_factory=dict)

    def system(self) -> System:
        return self.scenario.system(self.variant, self.settings)


def _places_in(scenario: Scenario, use: str) -> Iterator[Place]:
    """Found without resolving a variant, which would build all its blocks."""
    for variant, spec in scenario.specs.items():
        for member, block in spec.blocks.items():
            if not (block.use.startswith("=") or is_fmu(block.use)) and find_factory(block.use) is find_factory(use):
                yield Place(scenario, variant, member)


def find_place(use: str, scenario: str | PathLike[str] | None = None) -> Place | None:
    """A use of the block in this scenario or in any built-in one, in a default variant if there is one."""
    scenarios = list_scenarios().values() if scenario is None else [load_scenario(scenario)]
    places = [place for each in scenarios for place in _places_in(each, use)]
    if scenario is not None and not places:
        raise InputError(f"{scenario} does not use the block '{use}'")
    return min(places, key=lambda place: place.scenario.variants.index(place.variant), default=None)


def record_in(sources: Sources, place: Place, own_values: Collection[str] = ()) -> Recording:
    """Record the block on the inputs that it gets in the first part of a run.

    It takes the scenario's parameters too, except for those named in `own_values`.
    """
    system = place.system()
    member, group = system.blocks[place.member], sources.groups["input"]
    steps = max(1, min(max_recording_steps(sources.model), system.duration // member.period))
    names = [name for name in group.element_names() if name in member.fmu.variables]
    shortened = dataclasses.replace(
        system, duration=steps * member.period, record=member.period, kpis={}, requirements={}
    )
    result = simulate(shortened, record=[f"{member.name}.{name}" for name in names], everything=False)
    if result.error:
        raise RunError(f"cannot record {system.scenario}: {result.error}")

    steps = max(1, min(steps, len(result.time) - 1))
    inputs = np.tile(group.starts(), (steps, 1))
    for column, name in enumerate(group.element_names()):
        if name in member.fmu.variables and (unit := member.fmu.variables[name].unit):
            inputs[:, column] = (result[f"{member.name}.{name}"][:steps] - unit.offset) / unit.factor
    parameters = {
        name: float(value) for name, value in member.parameters.items() if name.partition("[")[0] not in own_values
    }
    origin = f"those of the first {steps * member.sample_time:g} s of {system.scenario}, variant {system.variant}"
    return record(sources, inputs, origin, step=member.sample_time, parameters=parameters)


def record_alone(sources: Sources) -> Recording:
    inputs = waves(sources.model, min(200, max_recording_steps(sources.model)))
    return record(sources, inputs, "made-up waves around their start values")


def recorded_block(name: str, precision: str = "double") -> tuple[Block, Sources, Recording]:
    """A built-in block with the options that a built-in scenario gives it, and its recording there."""
    place = find_place(name)
    block = in_precision(create_block(name, place.system().blocks[place.member].options if place else {}), precision)
    sources = Sources(block.model())
    return block, sources, record_in(sources, place) if place else record_alone(sources)
