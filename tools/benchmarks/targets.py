"""Flash, RAM, stack and instructions per step of each controller, on emulated embedded processors."""

import logging
import statistics

from evcosim.tools.benchmarks import Row, Selection

ON_REQUEST = True  # it needs cross compilers and qemu

_log = logging.getLogger(__name__)
_QUICK_CASE = "battery_nmpc"


def run(selection: Selection) -> list[Row]:
    from evcosim.exports.recordings import find_place, recorded_block
    from evcosim.fmus.controller import Controller
    from evcosim.fmus.dspace.emulation import CORTEX_M4F, PROCESSORS, footprint
    from evcosim.fmus.dspace.recording import single_precision_error
    from evcosim.fmus.errors import RunError
    from evcosim.loading.catalogue import built_in_blocks

    every = (*PROCESSORS, CORTEX_M4F)
    lacking = {processor.name: ", ".join(processor.missing_tools()) for processor in every}
    processors = [processor for processor in every if not lacking[processor.name]]
    if not processors:
        raise RunError(f"bench targets needs cross compilers and qemu; install {', '.join(lacking.values())}")
    for name, tools in lacking.items():
        if tools:
            _log.warning("%s is left out: install %s", name, tools)

    cases = {}
    for name, factory in built_in_blocks().items():
        block = factory()
        if isinstance(block, Controller) and block.model().native:
            place = find_place(name)
            cases[f"{place.scenario.name}/{name}" if place else name] = name
    by_block = [case for case, name in cases.items() if name in selection.cases]
    by_case = Selection(tuple(wanted for wanted in selection.cases if wanted not in cases.values()))
    chosen = by_block + (by_case.among(cases) if by_case.cases or not by_block else [])
    if selection.quick and not selection.cases:
        chosen = [case for case in chosen if cases[case] == _QUICK_CASE]

    rows: list[Row] = []
    for case in dict.fromkeys(chosen):
        _log.info("measuring %s", case)
        for processor in processors:
            _, sources, recording = recorded_block(cases[case], "single" if processor is CORTEX_M4F else "double")
            if sources.is_single and (fault := single_precision_error(sources, recording)):
                _log.warning("%s does not hold its self-test in single precision: %s", case, fault)
                continue
            used = footprint(sources, recording, processor)
            rows.append(
                {
                    "case": case,
                    "peer": None,
                    "speedup": None,
                    "processor": processor.name,
                    "precision": sources.model.precision,
                    "flash_bytes": used.flash,
                    "ram_bytes": used.ram,
                    "stack_bytes": used.stack,
                    "max_instructions": max(used.instructions),
                    "median_instructions": statistics.median_low(used.instructions),
                    "instructions_in_soft_double": used.in_double,
                    "steps": recording.steps,
                    "relative_error": used.error,
                }
            )
    return rows
