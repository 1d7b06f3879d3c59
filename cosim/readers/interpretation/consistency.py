"""A log's channels against each other."""

from collections.abc import Mapping, Sequence

import numpy as np

from evcosim.plants.profiles import Array, Cycle
from evcosim.readers.interpretation.channels import Trace, is_headed, moment, name_and_unit
from evcosim.readers.interpretation.columns import Columns
from evcosim.readers.interpretation.diagnostics import format_duration
from evcosim.readers.interpretation.phases import Phase, flow_of

_POWER_TOLERANCE = 1.15  # as a factor
_MIN_RESPONSE = 3e-4  # of the voltage; a smaller step is drift, and no answer to the current
_AT_SPEED = 4.0  # m/s
_SOC_STEP = 0.02
_MIN_CLIMATE_W = 30.0


def check_sign(columns: Columns, name: str, traces: Mapping[str, Trace], cycle: Cycle | None) -> None:
    """In discharge the voltage falls with the current, and the charge falls. A car draws power to speed up."""
    time, flow = traces[name]
    evidence = []
    if "voltage" in traces:
        voltage = np.interp(time, *traces["voltage"])
        if np.abs(np.diff(voltage)).max() > _MIN_RESPONSE * voltage.max():
            evidence.append((-_correlation(np.diff(flow), np.diff(voltage)), "the voltage rises with it"))
    if cycle:
        speed = np.interp(time, cycle.time + cycle.start, cycle.speed)
        evidence.append((_correlation(flow[1:], speed[1:] * np.diff(speed)), "it is negative when the car speeds up"))
    drawn = traces[name].integral(time)
    for level in ("soc", "voltage"):
        if level in traces:
            rises = f"the {level} rises as it is drawn"
            evidence.append((-_correlation(drawn, np.interp(time, *traces[level])), rises))
    strength, sign = next(((value, words) for value, words in evidence if abs(value) > 0.5), (0.0, ""))
    if strength < 0:
        other = "discharge" if columns.option("positive") == "charge" else "charge"
        raise columns.error(f"its {name} has the other sign: {sign}. Discharge counts as positive", f"positive={other}")


def _correlation(x: Array, y: Array) -> float:
    if len(x) < 10 or not (x.std() > 1e-9 * np.abs(x).max() and y.std() > 1e-9 * np.abs(y).max()):
        return 0.0
    return float(np.corrcoef(x, y)[0, 1])


def checked_power(columns: Columns, traces: Mapping[str, Trace]) -> Trace | None:
    """The power, with the sign of current times voltage; None, with a warning, if it is not that product."""
    time, power = traces["power"]
    if flow_of(traces) != "current" or len(time) < 2 or len(traces.get("voltage", Trace(time[:0], time[:0])).time) < 2:
        return traces["power"]
    product = np.interp(time, *traces["current"]) * np.interp(time, *traces["voltage"])
    if not product.any():
        return traces["power"]
    # The ratio of sizes, unlike a regression, holds for channels that are not sampled at the same instants.
    ratio, sign = np.abs(power).sum() / np.abs(product).sum(), np.sign(power @ product)
    opposed = np.abs(product[sign * power * product < 0]).sum() / np.abs(product).sum()
    if 1 / _POWER_TOLERANCE < ratio < _POWER_TOLERANCE:
        unsigned = power.min() >= 0 or power.max() <= 0
        return Trace(time, np.abs(power) * np.sign(product) if unsigned and opposed else sign * power)
    unit = columns.used["power"].unit
    advice = "check the columns and their units"
    if 500 < 1 / max(ratio, 1e-9) < 2000 and unit == "W":
        advice = "if it is in kW add the option power_unit=kW, and if the current is in mA add current_unit=mA"
    elif 500 < ratio < 2000 and unit == "kW":
        advice = "if it is in W, add the option power_unit=W"
    columns.warn(
        f"{columns.label('power')} is {ratio:.2g} times the current times the voltage, so that product is used in its "
        f"place; {advice}"
    )
    del columns.used["power"]
    return None


def check_climate(columns: Columns, traces: Mapping[str, Trace]) -> None:
    for name in ("heater_power", "aircon_power"):
        if name in traces and 0.2 < (peak := traces[name].values.max()) < _MIN_CLIMATE_W:
            columns.warn(f"{columns.label(name)} peaks at {peak:.3g} W; if it is in kW, add the option {name}_unit=kW")


def check_unused(columns: Columns, traces: Mapping[str, Trace]) -> None:
    """A current or a voltage under a heading that is not understood."""
    for name, units in (("current", ("A", "mA")), ("voltage", ("V", "mV"))):
        if name not in traces and columns.option(name) is None:
            others = [each for each in columns.free() if name_and_unit(columns, each)[1] in units]
            for column in others[:1] if not is_headed(columns, name) else ():
                label = columns.table.label(column)
                columns.warn(f"{label} is not used; if it is the pack's {name}, add the option {name}={column + 1}")


def report_gaps(columns: Columns, traces: Mapping[str, Trace], phases: Sequence[Phase], cycle: Cycle | None) -> None:
    """Say what happened where the log has no current."""
    name = flow_of(traces)

    def under_way(phase: Phase) -> bool:
        ends = np.interp([phase.start, phase.end], cycle.time + cycle.start, cycle.speed) if cycle else [0.0]
        return phase.activity != "parked" or min(ends) > _AT_SPEED

    if blank := [phase for phase in phases if name and not phase.logged and under_way(phase)]:
        lost = format_duration(sum(phase.end - phase.start for phase in blank))
        columns.warn(f"has no {name} for {lost}, first {moment(blank[0].start)}; that is left out of errors and fits")
    for phase in phases if "soc" in traces else ():
        if phase.activity == "parked" and not (phase.logged and name):
            time, soc = traces["soc"]
            ends = [np.searchsorted(time, phase.start, side="right") - 1, np.searchsorted(time, phase.end)]
            before, after = soc[np.clip(ends, 0, len(soc) - 1)]
            if abs(after - before) > _SOC_STEP:
                columns.warn(
                    f"the state of charge goes from {100 * before:.0f} to {100 * after:.0f} % {moment(phase.start)}, "
                    "where no current is logged; what follows starts from there"
                )
                return
