"""One of our blocks that needs Python. It is stepped directly, so it needs no binary."""

from collections.abc import Mapping, Sequence
from typing import Any

from evcosim.fmus.pythonfmu.stepper import Stepper
from evcosim.master.instance import Instance
from evcosim.master.probes import Recorder
from evcosim.system.terms import Array


class PythonBlock(Instance):
    def instantiate(self) -> None:
        self._stepper = Stepper(self.member.fmu.folder / "resources")

    def begin_initialisation(self, stop_time: float, parameters: Mapping[str, float | str]) -> None:
        self._stepper.setup_experiment(self.member.start)
        self.set_by_name(parameters)

    def finish_initialisation(self) -> None:
        self._stepper.exit_initialization_mode()

    def set(self, kind: str, references: Sequence[int], values: Sequence[Any]) -> None:
        self._stepper.set_real(references, values)

    def get(self, kind: str, references: Sequence[int]) -> Sequence[Any]:
        return self._stepper.get_real(references)

    def do_step(self, time: float, size: float) -> None:
        self._stepper.do_step(time, size)


class ProbedPythonBlock(PythonBlock):
    def finish_initialisation(self) -> None:
        super().finish_initialisation()
        self._recorder = Recorder(self)

    def do_step(self, time: float, size: float) -> None:
        self._recorder.step(time, size, self._take)

    def _take(self, time: float, size: float) -> list[Mapping[str, Array] | None]:
        super().do_step(time, size)
        return [self._stepper.latest_calls.pop(probe.routine, None) for probe in self._recorder.probes]
