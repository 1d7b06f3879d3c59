"""A scenario's FMU against our master, in the CPU time that each spends stepping."""

import tempfile
import time
from pathlib import Path

from evcosim.tools.benchmarks import Row, Selection

_SCENARIOS = ("hot-commute", "thermal-tracking", "all-season", "charging", "city-signals")


def run(selection: Selection) -> list[Row]:
    import evcosim
    from evcosim.fmus.codegen.compiler import HOST
    from evcosim.fmus.fmi.fmu import unpack

    rows = []
    with tempfile.TemporaryDirectory(prefix="evcosim-") as scratch:
        for case in selection.among(_SCENARIOS)[: 1 if selection.quick else None]:
            folder = unpack(evcosim.export_fmu(case, scratch, platforms=HOST)[0])
            system = evcosim.load_scenario(case).system()
            turns = [(_stepping_seconds(folder), evcosim.simulate(system).stepping_seconds) for _ in range(7)]
            fmu, master = map(min, zip(*turns, strict=True))
            rows.append(
                {"case": case, "peer": "our master", "speedup": master / fmu, "cpu_s": fmu, "peer_cpu_s": master}
            )
    return rows


def _stepping_seconds(folder: Path) -> float:
    """In 100 communication steps, so that the importer's own time does not count."""
    from fmpy import instantiate_fmu, read_model_description
    from fmpy.fmi1 import FMICallException

    description = read_model_description(folder, validate=False)
    stop = float(description.defaultExperiment.stopTime)
    fmu = instantiate_fmu(str(folder), description, "CoSimulation")
    fmu.setupExperiment(startTime=0.0, stopTime=stop)
    fmu.enterInitializationMode()
    began = time.thread_time()
    fmu.exitInitializationMode()  # which takes the first step
    try:
        for step in range(100):
            fmu.doStep(step * stop / 100, stop / 100)
    except FMICallException as error:
        if error.status != 2:  # fmi2Discard is a stop condition
            raise
    seconds = time.thread_time() - began
    fmu.freeInstance()
    return seconds
