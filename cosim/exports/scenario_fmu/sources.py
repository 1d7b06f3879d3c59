"""The C and the variables of a scenario's FMU."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from evcosim.exports.embedded_loop import ProgramSources, start_pattern, tables_of
from evcosim.exports.members import configured_block
from evcosim.exports.scenario_fmu.opening import open_program
from evcosim.exports.scenario_fmu.parameters import Formulas, Parametrised
from evcosim.fmus.block import Model
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.errors import InputError, RunError
from evcosim.fmus.fmi.description import first_references
from evcosim.fmus.fmi.system_model import SignalVariable, SystemModel
from evcosim.fmus.units import Unit, parse_unit
from evcosim.fmus.variables import Variable, declare
from evcosim.loading.c_blocks import is_c_block
from evcosim.loading.schema import ParameterSpec
from evcosim.master.simulation import Simulation
from evcosim.system.resolved import Member, System, seconds
from evcosim.system.terms import Op, Term

_MAX_SEED = 2.0**53


class Setting(NamedTuple):
    """A block's parameter or constant input, which is set before it starts."""

    block: int
    reference: int
    value: Term
    label: str


def _model(member: Member, prefix: str) -> Model:
    block = configured_block(member)
    block.name = f"{prefix}_{member.name}"
    return block.model()


def _portable_sources(member: Member, model: Model | None) -> Sources:
    name = member.name
    sources = Sources(model) if model and model.native else None
    if sources and sources.portable and not sources.allocates:
        return sources
    cause = (
        "links to libraries of this machine" if sources else "needs Python at run time" if model else "is an FMU file"
    )
    if is_c_block(member.use):
        cause = "is C code with globals"
    raise InputError(
        f"block '{name}' {cause}, so it cannot go inside one FMU; export the scenario with `evcosim export ssp`, "
        f"or leave the block out with --open {name}"
    )


def _first_values(system: System, seed: int, signals: Sequence[str]) -> dict[str, float]:
    # An open FMU may refuse to start here, for want of a licence.
    with suppress(RunError), Simulation(system, seed=seed, record=signals, everything=False) as simulation:
        return {signal: value for signal in signals if math.isfinite(value := float(simulation[signal]))}
    return {}


class ScenarioSources(ProgramSources):
    """`fixed` is the scenario with every parameter at its value, and `opened` are the blocks to leave out."""

    is_system = True

    def __init__(
        self,
        name: str,
        description: str,
        fixed: System,
        parametrised: Parametrised,
        specs: Mapping[str, ParameterSpec],
        opened: Sequence[str],
        seed: int,
    ) -> None:
        self._fixed, self._system = fixed, parametrised.system
        self._models = {key: _model(member, name) for key, member in fixed.blocks.items() if not member.foreign}
        self._blocks = [
            None if key in opened else _portable_sources(member, self._models.get(key))
            for key, member in fixed.blocks.items()
        ]
        self._opened, self._open_blocks = open_program(self._system, opened), opened
        program = self._opened.program
        self._settings = [
            each for index, block in enumerate(self._blocks) if block for each in self._settings_of(index)
        ]
        levels = [level for table in tables_of(program) for level in table.levels]
        self._formulas = Formulas([*(setting.value for setting in self._settings), *levels])
        self._free = [key for key in parametrised.free if key in program.parameters or key in self._formulas.parameters]

        step = seconds(min((fixed.blocks[key].period for key in opened), default=fixed.record))
        starts = _first_values(fixed, seed, [*self._opened.inputs, *self._opened.outputs])
        own = [
            declare(
                "base_step", "s", "The communication step that it is made for; it takes any other too", step, step, step
            ),
            declare("seed", "1", "Seed of the disturbances' random numbers", seed, 0, _MAX_SEED),
        ]
        parameters = (
            *(
                dataclasses.replace(each, name=each.name + "_" if each.name in self._free else each.name)
                for each in own
            ),
            *(_parameter(key, fixed.parameters[key], specs[key]) for key in self._free),
        )
        inputs = tuple(self._port(signal, starts) for signal in self._opened.inputs)
        outputs = (
            *(self._port(signal, starts) for signal in self._opened.outputs),
            *(
                SignalVariable(f"stop.{key}", "1", f"1 once this has ended the run: {stop.cause}")
                for key, stop in fixed.stops.items()
            ),
        )
        left_out = {
            "These parameters are frozen, since a change needs a new export": parametrised.frozen,
            "These follow from others, unless the export is given a value for them": parametrised.derived,
            "These change no signal, and are left out": [key for key in parametrised.free if key not in self._free],
        }
        start = start_pattern(len(parameters), len(inputs), (each.start[0] for each in outputs))
        super().__init__(
            SystemModel(
                name=name,
                description=description,
                parameters=parameters,
                inputs=inputs,
                states=(),
                outputs=outputs,
                start=start,
                calls=(),
                propose=start,
                start_time=fixed.start,
                stop_time=fixed.start + seconds(fixed.duration),
                notes=tuple(f"{why}: {', '.join(names)}" for why, names in left_out.items() if names),
            )
        )

    def _settings_of(self, index: int) -> list[Setting]:
        block = self._opened.program.blocks[index]
        member = self._system.blocks[block.name]
        values: Mapping[str, object] = member.parameters  # a free parameter makes a term of a number
        given: dict[str, Term] = {key: value for key, value in values.items() if isinstance(value, Op)}
        given |= block.constants
        return [
            Setting(index, member.fmu.variables[key].reference, value, f"{block.name}.{member.fmu.variables[key].name}")
            for key, value in given.items()
        ]

    def _own_unit(self, signal: str) -> Unit:
        """An open block's ports keep their units, so that its replacement fits. All other signals are in SI units."""
        owner, _, port = signal.partition(".")
        if owner in self._open_blocks:
            variable = self._fixed.blocks[owner].fmu.variables[port]
            with suppress(InputError):  # a unit that only that FMU defines
                if variable.unit and variable.unit == parse_unit(variable.unit_name):
                    return variable.unit
        return Unit()

    def _port(self, signal: str, starts: Mapping[str, float]) -> Variable:
        owner, _, port = signal.partition(".")
        text, unit = "A source of the scenario", self._fixed.unit_name(signal)
        own = self._own_unit(signal)
        if owner in self._fixed.blocks:
            variable, model = self._fixed.blocks[owner].fmu.variables[port], self._models.get(owner)
            declared = (*model.inputs, *model.outputs) if model else ()
            found = (each.description for each in declared if each.name == variable.name.partition("[")[0])
            text = next(found, f"Of the block {owner}")
            text += ", as the block receives it" if variable.causality == "input" else ""
            unit = unit if own == Unit() else variable.unit_name
        try:
            parse_unit(unit)
        except InputError:  # one that only an open FMU defines
            unit = "1"
        return SignalVariable(signal, unit or "1", text, ((starts.get(signal, own.offset) - own.offset) / own.factor,))

    @cached_property
    def files(self) -> dict[str, str]:
        program, present = self._opened.program, [block for block in self._blocks if block]
        files = self.program_files(
            "scenario_fmu/scenario",
            program,
            model=self.model,
            system=self._system,
            opened=self._opened,
            unit_of=self._own_unit,
            blocks=self._blocks,
            first_references=first_references,
            free=self._free,
            settings=self._settings,
            formulas=self._formulas,
        )
        files |= {path.name: path.read_text(encoding="utf-8") for path in sorted(Path(__file__).parent.glob("*.h"))}
        return files | {name: text for block in present for name, text in block.files.items()}


def _parameter(name: str, value: float, spec: ParameterSpec) -> Variable:
    """Its unit is in its name, as in a scenario file."""
    low, high = (0, 1) if isinstance(value, bool) else (spec.minimum, spec.maximum)
    limits = -math.inf if low is None else low, math.inf if high is None else high
    return declare(name, "1", spec.description or "A named parameter of the scenario", float(value), *limits)
