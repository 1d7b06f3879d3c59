"""What an FMU that holds a whole system of blocks declares, beyond what a controller does."""

from dataclasses import dataclass

from evcosim.fmus.controller import ControllerModel
from evcosim.fmus.variables import Variable


class SignalVariable(Variable):
    """A scalar that is named as a signal is, such as `battery.temperature` or `control.preview[2]`."""

    def __post_init__(self) -> None:
        pass


@dataclass(frozen=True, kw_only=True)
class SystemModel(ControllerModel):
    """Its first parameter is its default communication step. Its C has a few more members, and may end the run."""

    start_time: float
    stop_time: float
    notes: tuple[str, ...] = ()
    """For its documentation."""
