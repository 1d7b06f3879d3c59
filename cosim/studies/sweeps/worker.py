"""The child process of a sandbox. It reads a job and then tasks from its input, and answers on its output."""

import gc
import logging
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from evcosim.fmus.errors import InputError, RunError
from evcosim.loading.factories import adopt_fmus
from evcosim.loading.scenario import Scenario, load_scenario
from evcosim.master.child import Parent
from evcosim.master.simulation import simulate
from evcosim.readers.files import using_copies
from evcosim.results.result import Result
from evcosim.studies.matching import matched_settings
from evcosim.studies.sweeps.records import TRACE_POINTS, Job, Record, Task, pack
from evcosim.studies.sweeps.traces import Trace, traces_of
from evcosim.system.terms import signals_in

_SECONDS_PER_HEARTBEAT = 0.2


def work_for(parent: Parent) -> None:
    logging.disable()  # a failure's cause is in its record; the replay shows the rest
    last_sent = 0.0

    def send(kind: str, content: Any = None) -> None:
        nonlocal last_sent
        parent.send(kind, content)
        last_sent = time.monotonic()

    def progress(simulated: float) -> None:
        if simulated == 0 or time.monotonic() - last_sent > _SECONDS_PER_HEARTBEAT:
            send("progress")

    job: Job = parent.receive()
    if job.built is not None:
        adopt_fmus(job.built)
    with using_copies(job.files):
        try:
            scenario = load_scenario(job.scenario)
            for variant, settings in job.settings.items():
                scenario.system(variant, settings)
        except (InputError, RunError) as error:
            send("unable", str(error))
            return
        gc.freeze()  # spares each run from scanning the modules again
        send("loaded")
        while True:
            run_task(scenario, job, parent.receive(), progress, lambda record: send("record", record))
            send("cleaned up")


def run_task(
    scenario: Scenario, job: Job, task: Task, progress: Callable[[float], None], keep: Callable[[Record], None]
) -> None:
    """As `evcosim run` would do it, recording only what the sweep needs. It is kept before the blocks clean up."""
    try:
        settings = job.settings_of(task)
        system = scenario.system(task.variant, settings)
        progress(0.0)
        matched = matched_settings(scenario, task.variant, settings, task.seed, progress=progress)
        if matched.keys() != settings.keys():
            system = scenario.system(task.variant, matched)
        traces = traces_of(system) if task.traced else {}
        record = [name for name in signals_in(trace.term for trace in traces.values()) if name != "time"]
        simulate(
            system,
            seed=task.seed,
            record=record,
            everything=False,
            progress=progress,
            keep=lambda result: keep(_record_of(task, result, traces)),
        )
    except (InputError, RunError) as error:  # a sample that the scenario or a block refuses
        keep(Record(task, str(error)))
    except Exception as error:  # such as a lack of memory; the replay shows where
        keep(Record(task, f"{type(error).__name__}: {error}"))


def _record_of(task: Task, result: Result, traces: Mapping[str, Trace]) -> Record:
    if result.error:
        return Record(task, result.error, result.kpis, stepping_seconds=result.stepping_seconds)
    times = np.linspace(result.time[0], result.time[-1], TRACE_POINTS)
    return Record(
        task,
        kpis=result.kpis,
        checks={name: (check["value"], check["margin"]) for name, check in result.requirements.items()},
        duration=float(result.time[-1] - result.time[0]),
        traces={name: pack(np.interp(times, *result.series(trace.term))) for name, trace in traces.items()},
        stepping_seconds=result.stepping_seconds,
        times={name: check["time"] for name, check in result.requirements.items()},
        exercised={f"disturbances.{name}": bool(spans) for name, spans in result.disturbances.items()}
        | {f"requirements.{name}": not check["idle"] for name, check in result.requirements.items()},
    )
