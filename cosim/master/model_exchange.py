"""Model Exchange FMUs, integrated by the CVode that comes with FMPy."""

import ctypes
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from fmpy import fmi2, fmi3
from fmpy.fmi1 import FMICallException

from evcosim.fmus.errors import RunError
from evcosim.master.binary import BinaryInstance
from evcosim.master.fmi2 import COMMON as COMMON_2
from evcosim.master.fmi2 import Fmi2
from evcosim.master.fmi3 import COMMON as COMMON_3
from evcosim.master.fmi3 import Fmi3
from evcosim.master.instance import DISCARD
from evcosim.system.resolved import Member

_TOLERANCE = 1e-5
_MIN_STEPS_IN_A_RUN = 50  # as in FMPy; a model at rest would otherwise be stepped past what wakes it
_MAX_SOLVER_STEPS = 1_000_000
_MAX_ITERATIONS = 1_000
_MAX_CLOSE_EVENTS = 10_000
_CV_ONE_STEP = 2


def _close(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-13, abs_tol=1e-13)


class _Integrator:
    """FMPy's solver, with the failures in its callbacks passed on instead of printed."""

    def __init__(self, fmu: Any, derivatives: Callable[..., Any], counts: tuple[int, int], **settings: float) -> None:
        try:
            from fmpy import sundials
        except OSError as error:
            raise RunError(f"Model Exchange needs FMPy's CVode, which cannot be loaded here: {error}") from None
        self._failure: BaseException | None = None
        guarded = {name: self._guarded(getattr(sundials.CVodeSolver, name)) for name in ("f", "g")}
        self._solver = type("Solver", (sundials.CVodeSolver,), guarded)(
            *counts,
            get_x=fmu.getContinuousStates,
            set_x=fmu.setContinuousStates,
            get_dx=derivatives,
            get_z=fmu.getEventIndicators,
            get_nominals=lambda nominals, count: self._get_nominals(fmu, nominals, count),
            set_time=fmu.setTime,
            input=SimpleNamespace(apply=lambda time: None),  # the inputs are held
            maxNumSteps=_MAX_SOLVER_STEPS,
            **settings,
        )
        self._stop_at = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_double)(
            ("CVodeSetStopTime", sundials.libraries.sundials_cvode)
        )

    @staticmethod
    def _get_nominals(fmu: Any, nominals: Any, count: int) -> None:
        fmu.getNominalsOfContinuousStates(nominals, count)
        for index in range(count):
            nominals[index] = abs(nominals[index]) if 0 < abs(nominals[index]) < math.inf else 1.0

    def _guarded(self, callback: Callable[..., int]) -> Callable[..., int]:
        def call(*arguments: Any) -> int:
            try:
                return callback(*arguments)
            except BaseException as error:
                self._failure = error
                return 1 if isinstance(error, FMICallException) and error.status == DISCARD else -1  # 1: a shorter step

        return call

    def restart(self, time: float, horizon: float) -> None:
        """From the FMU's states. It will not look beyond the horizon."""
        self._solver.reset(time)
        if horizon > time and not _close(horizon, time):
            self._stop_at(self._solver.cvode_mem, horizon)

    def advance(self, time: float, target: float) -> tuple[float, bool]:
        """The time reached, and whether an event indicator crossed zero there."""
        self._failure = None
        try:
            _, roots, reached = self._solver.step(time, target)
        except (RuntimeError, TypeError):  # the second is from FMPy's attempt to word a failure without a message
            raise self._gave_up() from None
        return reached, bool(roots.any())

    def one_step(self, target: float) -> tuple[float, bool]:
        """The same for one step of the integrator, which ends at the target at the latest."""
        from fmpy.sundials.cvode import CV_ROOT_RETURN, CVode

        solver, reached, self._failure = self._solver, ctypes.c_double(), None
        self._stop_at(solver.cvode_mem, target)
        if (flag := CVode(solver.cvode_mem, target, solver.x, ctypes.byref(reached), _CV_ONE_STEP)) < 0:
            raise self._gave_up()
        if not solver.discrete:
            solver.set_x(solver.px, solver.nx)
        return reached.value, flag == CV_ROOT_RETURN

    def _gave_up(self) -> BaseException:
        said = self._solver.error_info[-1] if self._solver.error_info else "it gave no cause"
        return self._failure or RunError(f"CVode gave up: {said}")


class ModelExchange(BinaryInstance):
    """A step holds the inputs. A change of one is an event, after which the solver starts afresh."""

    def __init__(self, member: Member) -> None:
        super().__init__(member)
        self._time, self._stop_time, self._next_event = member.start, math.inf, math.inf
        self._inputs: dict[tuple[str, tuple[int, ...]], Sequence[Any]] = {}
        self._in_event_mode = True
        self._ends = False

    @abstractmethod
    def equations(self) -> tuple[Callable[..., Any], tuple[int, int]]:
        """What gets the derivatives, and the numbers of states and of event indicators."""

    @abstractmethod
    def update_discrete_states(self) -> tuple[bool, bool, bool, bool, bool, float]: ...

    def begin_initialisation(self, stop_time: float, parameters: Mapping[str, float | str]) -> None:
        self._stop_time = stop_time
        super().begin_initialisation(stop_time, parameters)  # type: ignore[safe-super]

    def finish_initialisation(self) -> None:
        super().finish_initialisation()
        self._iterate()
        self._integrator = _Integrator(
            self.fmu,
            *self.equations(),
            startTime=self._time,
            maxStep=(self._stop_time - self._time) / _MIN_STEPS_IN_A_RUN,
            relativeTolerance=self.member.tolerance or _TOLERANCE,
        )
        self._restart()

    def set(self, kind: str, references: Sequence[int], values: Sequence[Any]) -> None:
        key = (kind, tuple(references))
        if self.initialised:
            if self._inputs.get(key) == values or self._ends:
                return
            self._enter_event_mode()
        self._inputs[key] = values
        super().set(kind, references, values)  # type: ignore[safe-super]

    def do_step(self, time: float, size: float) -> float | None:
        if self._in_event_mode and not self._ends:
            self._handle_event()
        end, chattering, steps = time + size, 0, 0
        while not self._ends and self._time < end and not _close(self._time, end):
            before, steps = self._time, steps + 1
            if steps > _MAX_SOLVER_STEPS:
                raise RunError(f"CVode took {_MAX_SOLVER_STEPS:,} steps, and got no further than {self._time:g} s")
            if self._integrate(self._next_event if self._next_event < end or _close(self._next_event, end) else end):
                self._handle_event()
                chattering = chattering + 1 if self._time - before < 1e-9 * max(size, abs(before)) else 0
                if chattering > _MAX_CLOSE_EVENTS:
                    raise RunError(f"its events follow each other without end at {self._time:g} s")
        return self._time if self._ends else None

    def _integrate(self, target: float) -> bool:
        """Up to the target, a state event, or the end of a step that the FMU must hear of. True if an event is due."""
        crossed = False
        if target > self._time and not _close(target, self._time):
            if self.member.fmu.completes_steps:
                target, crossed = self._integrator.one_step(target)
            else:
                target, crossed = self._integrator.advance(self._time, target)
        timed = self._next_event <= target or _close(self._next_event, target)
        self._time = max(self._time, target, self._next_event if timed else target)
        self.fmu.setTime(self._time)
        stepped, self._ends = self.fmu.completedIntegratorStep() if self.member.fmu.completes_steps else (False, False)
        return (crossed or timed or stepped) and not self._ends

    def _enter_event_mode(self) -> None:
        if not self._in_event_mode:
            self.fmu.enterEventMode()
            self._in_event_mode = True

    def _handle_event(self) -> None:
        self._enter_event_mode()
        self._iterate()
        self._restart()

    def _iterate(self) -> None:
        for _ in range(_MAX_ITERATIONS):
            again, self._ends, _, _, timed, when = self.update_discrete_states()
            if self._ends:
                return
            if not again:
                self._next_event = when if timed and when > self._time else math.inf
                self.fmu.enterContinuousTimeMode()
                self._in_event_mode = False
                return
        raise RunError(f"its event at {self._time:g} s does not settle in {_MAX_ITERATIONS} iterations")

    def _restart(self) -> None:
        if not self._ends:
            self._integrator.restart(self._time, min(self._next_event, self._stop_time))


class Fmi2ModelExchange(ModelExchange, Fmi2):
    wrapper, interface_code = fmi2.FMU2Model, fmi2.fmi2ModelExchange
    essential = (*COMMON_2, "fmi2SetTime", "fmi2NewDiscreteStates", "fmi2EnterContinuousTimeMode")

    def equations(self) -> tuple[Callable[..., Any], tuple[int, int]]:
        return self.fmu.getDerivatives, (self.member.fmu.state_count, self.member.fmu.indicator_count)

    def update_discrete_states(self) -> tuple[bool, bool, bool, bool, bool, float]:
        return self.fmu.newDiscreteStates()


class Fmi3ModelExchange(ModelExchange, Fmi3):
    wrapper = fmi3.FMU3Model
    essential = (*COMMON_3, "fmi3InstantiateModelExchange", "fmi3SetTime", "fmi3UpdateDiscreteStates")

    def create_component(self, folder: Path) -> int | None:
        return self.fmu.fmi3InstantiateModelExchange(*self.first_arguments(folder), None, self.log)

    def configured(self) -> None:
        self._counts = self.fmu.getNumberOfContinuousStates(), self.fmu.getNumberOfEventIndicators()

    def equations(self) -> tuple[Callable[..., Any], tuple[int, int]]:
        return self.fmu.getContinuousStateDerivatives, self._counts

    def update_discrete_states(self) -> tuple[bool, bool, bool, bool, bool, float]:
        return self.fmu.updateDiscreteStates()
