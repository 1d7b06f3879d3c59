"""From a PyBaMM parameter set or a BPX file to the vehicle file of a pack."""

import logging
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from evcosim.fmus.atomic import write_atomically
from evcosim.fmus.errors import InputError
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.plants.battery import spme
from evcosim.plants.maps import Map
from evcosim.plants.profiles import Array
from evcosim.plants.vehicles import VehicleData, vehicle_named
from evcosim.plants.vehicles.electrochemistry import SECTION, Cell
from evcosim.plants.vehicles.files import FORMAT, as_toml, vehicle_from
from evcosim.studies.cells import parameters
from evcosim.studies.cells.characterisation import Cycler

_PERCENTS = (0, 5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 65, 70, 75, 80, 85, 90, 95, 100)
_CELSIUS = (-30, -20, -15, -10, -5, 0, 5, 10, 15, 20, 25, 30, 35, 40, 45, 48)
_MAX_CELSIUS = 50
"""Assumed, since a parameter set states none. The charging map falls to zero here."""
_MAX_RATE = 4.0  # capacities an hour; assumed likewise
_SOCS = np.linspace(0.0, 0.99, 100)
_MAX_ERROR = 0.010  # V rms
_MAX_CELLS = 10_000

_log = logging.getLogger(__name__)


def vehicle_from_cell(
    cell: str | PathLike[str],
    series: int = 1,
    parallel: int = 1,
    out: str | PathLike[str] | None = None,
    *,
    anode_margin_mv: float = 10.0,
) -> VehicleData:
    """Make a pack of an electrochemical cell. It needs the extra `pybamm`; the vehicle that it gives does not.

    The pack gets the cell's open-circuit voltage, voltage limits, a map of resistance and a charging map. It also
    keeps the cell's parameters, for the plant `battery_pack` with `model = "electrochemical"`.

    Args:
        cell: The name of a PyBaMM parameter set, such as `OKane2022`, or a BPX file.
        series: The number of cells in series.
        parallel: The number of cells in parallel.
        out: The vehicle file to write, if any.
        anode_margin_mv: How far above 0 V the charging map keeps the anode, in mV.
    """
    for what, count in (("series", series), ("parallel", parallel)):
        if not (isinstance(count, int) and 1 <= count <= _MAX_CELLS):
            raise InputError(f"the number of cells in {what} is a whole number from 1 to {_MAX_CELLS:,}, not {count}")
    if not 0 <= anode_margin_mv <= 50:
        raise InputError(f"the anode's margin is from 0 to 50 mV, not {anode_margin_mv:g}")
    if out is not None and Path(out).is_dir():
        raise InputError(f"{fspath(out)} is a folder: name the TOML file to write")
    values, name = parameters.parameter_values(fspath(cell)), Path(cell).stem
    model = parameters.cell_of(name, values)
    lowest, highest = parameters.voltage_limits(values)
    error = _error_against_pybamm(model, values, highest)
    allowed, resistance = _maps(model, highest, 1e-3 * anode_margin_mv)
    document: dict[str, Any] = {
        "format": FORMAT,
        "description": f"{series} by {parallel} cells of {name}, charged with {anode_margin_mv:g} mV left at the anode",
        "source": f"The cell {name}, read by PyBaMM {parameters.pybamm_module().__version__}. Its SPMe here is "
        f"{1e3 * error:.1f} mV rms from PyBaMM's on a fast charge at 25 °C.",
        "pack": {
            "capacity_ah": _rounded(parallel * model.capacity / 3600),
            "voltage_min_v": _rounded(series * lowest),
            "voltage_max_v": _rounded(series * highest),
            "ocv_table": [[percent, _rounded(series * voltage)] for percent, voltage in _ocv_table(model)],
            "resistance_map_mohm": _map(_CELSIUS, 1e3 * series / parallel * resistance),
            "charge_current_map_a": _map((*_CELSIUS, _MAX_CELSIUS), parallel * np.pad(allowed, ((0, 0), (0, 1)))),
        },
        SECTION: model.model_dump(),
    }
    try:
        vehicle = vehicle_from(Path(out or name).stem, document, vehicle_named)
    except InputError as problem:
        raise InputError(f"{series} by {parallel} cells of {name}: {problem}") from None
    if out is not None:
        write_atomically(Path(out), as_toml(vehicle, [f"pack.{key}" for key in document["pack"]]))
    return vehicle


def _rounded(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}")


def _map(celsius: tuple[int, ...], values: Array) -> Map:
    rows = tuple(tuple(_rounded(value, 4) for value in row) for row in values)
    return Map(("soc", "temperature"), tuple(map(float, _PERCENTS)), tuple(map(float, celsius)), rows)


def _open_circuit(cell: Cell, socs: Array, celsius: float) -> Array:
    return np.array(spme.open_circuit_voltage(cell, ca.DM(socs), ZERO_CELSIUS + celsius)).ravel()


def _ocv_table(cell: Cell) -> list[tuple[float, float]]:
    percents = np.linspace(0, 100, 401)
    voltages = _open_circuit(cell, percents / 100, 25)
    return [(float(percents[k]), voltages[k]) for k in parameters.thinned(percents, voltages[:, None], 1e-3, 41)]


def _maps(cell: Cell, voltage_max: float, margin: float) -> tuple[Array, Array]:
    """One cell's charging current [A] and resistance [ohm], by charge and temperature.

    A charge from empty along the limits leaves the steepest gradients in the particles, so its current is safe after
    any gentler past. The resistance is that of a sustained charge at 1 C, or at the limit if that is lower.
    """
    cycler, socs = Cycler(cell, voltage_max, margin, _SOCS.tolist()), np.array(_PERCENTS) / 100
    allowed, resistances = [], []
    for celsius in _CELSIUS:
        fast, steady = (cycler.charge(ZERO_CELSIUS + celsius, rate) for rate in (_MAX_RATE, 1.0))
        allowed.append(_below(socs, fast.allowed))
        resistance = (steady.voltage - _open_circuit(cell, _SOCS, celsius)) / steady.current
        resistances.append(np.interp(np.clip(socs, 0.05, 0.95), _SOCS, resistance))
    return np.column_stack(allowed), np.column_stack(resistances)


def _below(socs: Array, current: Array) -> Array:
    """Values at `socs` whose straight lines stay below the current at each of `_SOCS`."""
    values = np.interp(socs, _SOCS, current)
    for k in reversed(range(len(socs) - 1)):
        inside = (socs[k] <= _SOCS) & (socs[k + 1] - 1e-9 > _SOCS)
        values[k + 1] = min(values[k + 1], 1.02 * current[inside].min())
        share = (_SOCS[inside] - socs[k]) / (socs[k + 1] - socs[k])
        values[k] = max(0.0, min(values[k], ((1.02 * current[inside] - share * values[k + 1]) / (1 - share)).min()))
    return values


def _error_against_pybamm(cell: Cell, values: Any, voltage_max: float) -> float:
    """The rms difference in voltage [V] from PyBaMM's SPMe, from 10 to 80 % at up to 2 C."""
    temperature = ZERO_CELSIUS + 25
    ours = Cycler(cell, voltage_max, 0.01, np.linspace(0.1, 0.8, 141).tolist()).charge(temperature, 2.0)
    theirs, _ = parameters.pybamm_charge(cell.name, values, 0.1, temperature, ours.time, -ours.current)
    error = float(np.sqrt(np.mean((theirs - ours.voltage[: len(theirs)]) ** 2)))
    if error > _MAX_ERROR or len(theirs) < len(ours.time):
        _log.warning(
            "%s: on a fast charge the SPMe here is %.0f mV rms from PyBaMM's, over the %.0f %% of it that PyBaMM "
            "completes; check the maps before you rely on them",
            *(cell.name, 1e3 * error, 100 * len(theirs) / len(ours.time)),
        )
    return error
