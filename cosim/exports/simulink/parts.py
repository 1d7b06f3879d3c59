"""A scenario's blocks as Simulink has them: ours as S-functions, and anyone else's as FMU blocks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from evcosim.exports.c_blocks import with_own_fmu
from evcosim.exports.simulink.diagram import Names, Port, identifier, numbers, seconds
from evcosim.exports.simulink.foreign import interface_of
from evcosim.fmus.codegen.sources import Sources
from evcosim.fmus.errors import InputError
from evcosim.fmus.fmi.contents import MODEL_EXCHANGE, PYTHON
from evcosim.fmus.simulink.library import Timing, mask_names, mask_values, plain_block
from evcosim.fmus.simulink.sfunction import sfunction_files
from evcosim.fmus.variables import Variable
from evcosim.loading.c_blocks import is_c_block
from evcosim.loading.factories import create_block
from evcosim.system.resolved import Member, System

FMU_BLOCK = "simulink_extras/FMU Import/FMU"


@dataclass(frozen=True)
class Part:
    member: Member
    kind: str
    """Its path in a library."""
    parameters: Mapping[str, str]
    inputs: Sequence[Port]
    outputs: Sequence[Port]
    feeds_through: bool = False
    """Its outputs answer the inputs of the same sample."""
    max_step: float | None = None
    """Of a plant that Simulink's solver can integrate."""

    def aliases(self) -> dict[str, str]:
        """For each further name of an output, the one that its port goes by."""
        variables, prefix = self.member.fmu.variables, f"{self.member.name}."
        keys = {name: (each.type, each.reference, each.unit, each.causality) for name, each in variables.items()}
        ported = {keys[name]: name for port in self.outputs for name in port.elements}
        own = {name for port in self.outputs for name in port.elements}
        return {prefix + name: prefix + ported[key] for name, key in keys.items() if key in ported and name not in own}


def refuse_python(system: System) -> None:
    refused = [
        f"'{member.name}' ({member.use})"
        for member in system.blocks.values()
        if member.fmu.interface == PYTHON or member.fmu.tool.startswith("PythonFMU")
    ]
    if refused:
        subject = f"block {refused[0]} needs" if len(refused) == 1 else f"blocks {' and '.join(refused)} need"
        raise InputError(
            f"{system.scenario}, variant {system.variant}: {subject} Python at run time, which a Simulink model "
            "cannot have; choose a variant or a solver that is all C"
        )


class Parts:
    """`files` holds the S-functions' folders and the FMUs. `start` gives a signal's first value, in SI units."""

    def __init__(self, system: System, read: Sequence[str], start: Callable[[str], float]) -> None:
        self._system, self._start = system, start
        self.files: dict[str, str | bytes] = {}
        self.notes: list[str] = []
        self._names = Names()
        self._compiled: dict[str, Sources] = {}
        self.by_name = {
            name: self._foreign(member, read) if member.foreign else self._native(member)
            for name, member in system.blocks.items()
        }

    @property
    def compiled(self) -> list[str]:
        return [sources.name for sources in self._compiled.values()]

    def _sources(self, member: Member) -> Sources:
        """Two blocks of one name share an S-function if they are the same; else the second gets another name."""
        block = create_block(member.use, member.options)
        sources = Sources(block.model())
        if (key := sources.fingerprint) not in self._compiled:
            if self._names.new(block.name) != block.name:
                block = block.copy()
                block.name = self._names.new(identifier(f"{block.name}_{member.name}"))
                sources = Sources(block.model())
            self._compiled[key] = sources
            self.files |= {f"blocks/{sources.name}/{name}": text for name, text in sfunction_files(sources).items()}
            if not sources.portable:
                self.notes.append(f"block '{member.name}' links to libraries that run only on this kind of machine")
        return self._compiled[key]

    def _native(self, member: Member) -> Part:
        sources = self._sources(member)
        model = sources.model
        ours = {variable.name: name for name, variable in member.fmu.variables.items()}
        inputs, outputs = (
            [Port(f"{v.name} [{v.unit}]", tuple(ours[name] for name in v.element_names())) for v in side]
            for side in (model.inputs, model.outputs)
        )
        for name, variable in member.fmu.variables.items():
            if variable.causality == "input" and variable.tunable:
                raise InputError(
                    f"block '{member.name}': the scenario drives the parameter '{name}', and an S-function has no port "
                    "for one; give it a constant under parameters, and tune it in Simulink"
                )
        given = {member.fmu.variables[name].name: float(value) for name, value in member.parameters.items()}
        values = [_values(variable, given) for variable in model.parameters]
        own_step = values[0][0]
        timing = self._timing(member, sources.is_plant, own_step)
        fields = {
            name: numbers(chosen)
            for name, chosen, variable in zip(mask_names(model.parameters), values, model.parameters, strict=True)
            if tuple(chosen) != variable.start
        }
        starts = [self._input_start(member, name) for port in inputs for name in port.elements]
        fields |= mask_values(model, timing, input_starts=starts or None)
        if seconds(member.period) != numbers([own_step]):
            fields[mask_names(model.parameters)[0]] = f"[{seconds(member.period)} {numbers([own_step])}]"
        max_step = own_step if timing == Timing.STORED else None
        return Part(member, plain_block(model.name), fields, inputs, outputs, timing == Timing.DIRECT, max_step)

    def _timing(self, member: Member, is_plant: bool, own_step: float) -> Timing:
        if self._system.jacobi:
            return Timing.AS_FMU
        if is_plant and not member.sampled:
            return Timing.STORED
        if not is_plant and member.sampled and seconds(member.period) == numbers([own_step]):
            return Timing.DIRECT
        self._note_if_late(member)
        return Timing.AS_FMU

    def _note_if_late(self, member: Member) -> None:
        if member.sampled and not self._system.jacobi:
            self.notes.append(
                f"block '{member.name}' steps as an FMU, so its outputs come {seconds(member.period)} s later than "
                "in evcosim's run"
            )

    def _input_start(self, member: Member, name: str) -> float:
        unit, value = member.fmu.variables[name].unit, self._start(f"{member.name}.{name}")
        return (value - unit.offset) / unit.factor if unit else value

    def _foreign(self, member: Member, read: Sequence[str]) -> Part:
        if is_c_block(member.use):
            member = with_own_fmu(member, identifier(f"{member.fmu.identifier[:28]}_{member.name[:28]}"))
        prefix, fmu = f"{member.name}.", member.fmu
        interface = interface_of(member, [name.removeprefix(prefix) for name in read if name.startswith(prefix)])
        stem = identifier(fmu.archive.stem)
        name = stem if self.files.get(f"fmus/{stem}.fmu") == interface.archive else self._names.new(stem)
        self.files[f"fmus/{name}.fmu"] = interface.archive
        continuous, start = fmu.interface == MODEL_EXCHANGE, self._system.start
        remarks = [
            (interface.rewritten, f"is {fmu.archive.name} with a description that lists its variables more plainly"),
            (fmu.version == 3, "is of FMI 3.0, which needs MATLAB R2023b or later"),
            (not any(fmu.folder.glob("binaries/*/*")), "has no binary for Simulink; `fmpy compile` adds one"),
            (continuous, "is integrated by the model's fixed-step solver; choose another solver if it is stiff"),
            (member.start != start, f"starts at {start:g} s, where evcosim starts it at {member.start:g} s"),
        ]
        self.notes += [f"block '{member.name}': fmus/{name}.fmu {text}" for holds, text in remarks if holds]
        fields = {"FMUName": f"{name}.fmu", **interface.fields}
        if continuous:
            return Part(member, FMU_BLOCK, fields, interface.inputs, interface.outputs, max_step=member.sample_time)
        self._note_if_late(member)
        fields["FMUSampleTime"] = seconds(member.period)
        return Part(member, FMU_BLOCK, fields, interface.inputs, interface.outputs)


def _values(variable: Variable, given: Mapping[str, float]) -> list[float]:
    return [given.get(name, start) for name, start in zip(variable.element_names(), variable.start, strict=True)]
