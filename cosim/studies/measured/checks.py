"""Warnings that a log does not belong to its vehicle, or that a fit has failed."""

import logging
from collections.abc import Sequence

import numpy as np

from evcosim.plants.vehicles import VehicleData
from evcosim.readers.interpretation.channels import Trace, moment
from evcosim.readers.interpretation.phases import flow_of
from evcosim.readers.logs import Log
from evcosim.studies.measured.outcome import Evaluation
from evcosim.studies.measured.playback import Runs

_log = logging.getLogger(__name__)
_MAX_SPEED_ERROR = 1.0  # m/s
_MIN_FORCE = 20.0  # N at the top speed
_MAX_C_RATE = 50.0
_OVERRUN = 0.002  # of the capacity
_SOC_SLACK, _SOC_SHARE = 0.02, 0.2
_LARGE = {  # the error of one log beyond which no model of this kind explains it, and what usually causes that
    "energy_error_percent": (50.0, "the units of the speed and the power, the elevation, payload_kg and setpoint_c"),
    "voltage_rms_v": (0.04, "the current's unit and sign, the start's state of charge, and pack.capacity_ah"),
    "soc_rms": (0.03, "the current's unit and sign, and whether all logs are of one pack"),
    "battery_rms_k": (3.0, "the ambient temperature, and whether the pack was heated or cooled, which is not modelled"),
    "cabin_rms_k": (5.0, "setpoint_c and sun_w, and whether the climate control was on"),
}


def check_charge(vehicle: VehicleData, log: Log) -> None:
    """Hold the log's current against the pack's size, and against its own state of charge."""
    if (name := flow_of(log.traces)) is None:
        return
    capacity, flow = vehicle["pack.capacity_ah"], log.traces[name]
    current = Trace(flow.time, flow.values / (vehicle["pack.voltage_v"] if name == "power" else 1))
    advice = f"check pack.capacity_ah, the column and the option {name}_unit"
    if (peak := np.abs(current.values).max()) > _MAX_C_RATE * capacity:
        _log.warning("%s: %.4g A is %.0f C for %.4g Ah; %s", log.path.name, peak, peak / capacity, capacity, advice)
    watts = peak * vehicle["pack.voltage_v"]
    if vehicle.has_body and log.cycle and 0 < watts < _MIN_FORCE * log.cycle.speed.max():
        _log.warning(
            "%s: its %s stands for at most %.3g W, which cannot drive a car; check the column and the option %s_unit",
            *(log.path.name, name, watts, name),
        )
    for phase in log.phases if "soc" in log.traces else ():
        time, soc = log.measured_in(phase).get("soc", Trace(np.zeros(0), np.zeros(0)))
        if not phase.logged or len(time) < 2:
            continue
        drawn = current.integral(time) / 3600
        counted, shown = (drawn - drawn[0]) / capacity, soc[0] - soc
        worst = int(np.argmax(np.abs(counted - shown)))
        if abs(counted[worst] - shown[worst]) > _SOC_SLACK + _SOC_SHARE * np.abs(shown).max():
            _log.warning(
                "%s: the state of charge goes from %.1f to %.1f %% by %s, while the %s draws %.3g Ah, "
                "which is %.3g %% of %.4g Ah; %s",
                *(log.path.name, 100 * soc[0], 100 * soc[worst], moment(time[worst]).removeprefix("after ")),
                *(name, capacity * counted[worst], 100 * counted[worst], capacity, advice),
            )
            return


def check_replay(runs: Runs) -> None:
    runs = [(drive, result) for drive, result in runs if len(result.time)]
    for state, sign, limit in (("empty", -1, 0.0), ("full", 1, 1.0)):
        for drive, result in runs:
            if (beyond := sign * (result["battery.soc"] - limit) > _OVERRUN).any():
                _log.warning(
                    "%s: by its values the pack is %s %s, but it goes on as the log does; check pack.capacity_ah, and "
                    "pack.ocv_table or pack.voltage_v, or add the option soc_start",
                    *(drive.log.path.name, state, moment(drive.origin + result.time[beyond][0])),
                )
                break
    lags = [
        result["car.speed"] - np.interp(result.time, *drive.inputs["speed"])
        for drive, result in runs
        if drive.kind == "car"
    ]
    if lags and (error := np.sqrt(np.mean(np.concatenate(lags) ** 2))) > _MAX_SPEED_ERROR:
        _log.warning("%s: the car cannot follow this drive, by %.1f km/h rms", runs[0][0].log.path.name, 3.6 * error)


def check_errors(vehicle: VehicleData, evaluations: Sequence[Evaluation]) -> None:
    """Name the errors that the fit has left large, with the logs that have them."""
    if failed := [each.log for each in evaluations if each.failure]:
        _log.warning("the fitted vehicle cannot replay %s", ", ".join(failed))
    for key, (limit, causes) in _LARGE.items():
        sizes = {each.log: abs(each.errors[key]) for each in evaluations if np.isfinite(each.errors.get(key, np.nan))}
        limit *= vehicle["pack.voltage_v"] if key == "voltage_rms_v" else 1
        # An error that all logs share is a fault sooner than that of one.
        shared = len(sizes) > 0 and np.mean([*sizes.values()]) > limit / 2
        if large := sorted(
            (log for log in sizes if sizes[log] > (limit / 2 if shared else limit)), key=sizes.__getitem__
        ):
            others = f" and is large in {len(large) - 1} more" if len(large) > 1 else ""
            _log.warning(
                "the fit has failed: %s stays at %.3g in %s%s; check %s",
                key,
                sizes[large[-1]],
                large[-1],
                others,
                causes,
            )
