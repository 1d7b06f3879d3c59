"""A PyBaMM parameter set or a BPX file, sampled into the tables of a `Cell`. Only this module imports PyBaMM."""

import json
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np

from evcosim.fmus.errors import InputError, unknown
from evcosim.plants.profiles import Array
from evcosim.plants.vehicles.electrochemistry import Cell, Rows, cell_from
from evcosim.readers import decode_text, locate
from evcosim.readers.tables.table import shorten

_TEMPERATURES = (253.15, 273.15, 298.15, 323.15)
_STOICHIOMETRIES = np.unique(
    [*np.geomspace(1e-4, 0.02, 60), *np.linspace(0.02, 0.98, 961), *(1 - np.geomspace(1e-4, 0.02, 60))]
).round(6)
_CONCENTRATIONS = np.linspace(0.05, 3.5, 70)
_MAX_POTENTIAL = 6.0  # V; beyond its window a fitted formula can reach 1e14, whose rounding would swamp the rest
_BPX_FUNCTIONS = {"exp", "tanh", "cosh"}
_BPX_DEFAULTS = {  # for what BPX leaves optional and PyBaMM asks for; the cell's size is not used here
    "Cell": {"External surface area [m2]": 1.0, "Volume [m3]": 1.0},
    "electrode": {"Entropic change coefficient [V.K-1]": 0.0},
}
_MAX_BPX_BYTES = 10_000_000


def pybamm_module() -> Any:
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"  # else its import asks a question, and it may report its use
    try:
        return import_module("pybamm")
    except ImportError:
        raise InputError('reading a cell needs PyBaMM: pip install "evcosim[pybamm]"') from None


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except KeyError as error:
        missing = re.search(r"'([^']+)'", str(error.args[0]))
        raise InputError(
            f"{name}: lacks '{shorten(missing[1] if missing else str(error.args[0]))}'. The SPMe needs a whole "
            "lithium-ion cell with its electrolyte, and one material in each electrode"
        ) from None
    except Exception as error:  # PyBaMM and bpx raise all kinds for a cell that they cannot use
        raise InputError(f"{name}: PyBaMM cannot use this cell: {' '.join(str(error).split())[:300]}") from None


def parameter_values(source: str) -> Any:
    """PyBaMM's `ParameterValues`, of one of its sets or of a BPX file."""
    pybamm = pybamm_module()
    sets = {name.casefold(): name for name in pybamm.parameter_sets}
    if source.casefold() in sets:
        with _explained(source):
            return pybamm.ParameterValues(sets[source.casefold()])
    if not set(source) & set("./\\"):
        raise InputError(f"{unknown('parameter set', source, sets.values())}; your own is a BPX file such as cell.json")
    path = locate(source)
    text = decode_text(path, _MAX_BPX_BYTES)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not a BPX file, which is JSON: {error}") from None
    if not (isinstance(document, dict) and isinstance(document.get("Parameterisation"), dict)):
        raise InputError(f"{path}: is not a BPX file, since it has no 'Parameterisation'")
    _refuse_other_functions(str(path), document["Parameterisation"])
    with _explained(str(path)):
        for name, part in document["Parameterisation"].items():
            if "Particle" not in part:
                part |= _BPX_DEFAULTS.get(name.split()[-1], {}) | part
        return pybamm.ParameterValues.create_from_bpx_obj(document)


def _refuse_other_functions(origin: str, part: dict[str, Any]) -> None:
    """The bpx library runs a file's formulas as Python, and lets them call any function."""
    for key, value in part.items():
        if isinstance(value, dict):
            _refuse_other_functions(origin, value)
        elif isinstance(value, str) and key != "description":
            for word in re.findall(r"(?<![\d.])[^\W\d]\w*", value):
                if word not in ("x", *_BPX_FUNCTIONS):
                    raise InputError(
                        f"{origin}: '{shorten(key)}' uses '{shorten(word)}'; a formula in BPX has numbers, x, "
                        f"{', '.join(sorted(_BPX_FUNCTIONS))}"
                    )


def voltage_limits(values: Any) -> tuple[float, float]:
    return float(values["Lower voltage cut-off [V]"]), float(values["Upper voltage cut-off [V]"])


def cell_of(name: str, values: Any) -> Cell:
    with _explained(name):
        return cell_from(_Sampler(values).cell(name))


def _short(value: float) -> float:
    return float(f"{value:.7g}")


def thinned(x: Array, y: Array, tolerance: Array | float, most: int) -> list[int]:
    """The points through which straight lines stay within the tolerance of each column of `y`."""
    kept = [0, len(x) - 1]
    while len(kept) < most:
        errors = np.max(
            [np.abs(np.interp(x, x[kept], each[kept]) - each) for each in y.T] / np.asarray(tolerance), axis=0
        )
        if errors.max() <= 1:
            break
        kept = sorted([*kept, int(errors.argmax())])
    return kept


class _Sampler:
    def __init__(self, values: Any) -> None:
        self._pybamm, self._values = pybamm_module(), values
        self._symbols = self._pybamm.LithiumIonParameters()
        self._resting = self._number(self._symbols.c_e_init_av)

    def _evaluated(self, symbol: Any) -> Array:
        return np.asarray(self._values.process_symbol(symbol).evaluate(), float).ravel()

    def _number(self, symbol: Any) -> float:
        return _short(float(self._evaluated(symbol).mean()))

    def _stated(self, key: str) -> float:
        return self._number(self._pybamm.Parameter(key))

    def _sampled(self, function: Callable[[Any, Any], Any], x: Array, temperature: float) -> Array:
        return np.broadcast_to(
            self._evaluated(function(self._pybamm.Vector(x), self._pybamm.Scalar(temperature))), x.shape
        )

    def _curve(self, function: Callable[[Any, Any], Any], tolerance: float, most: int) -> Rows:
        x = _STOICHIOMETRIES
        y = self._sampled(function, x, self._number(self._symbols.T_ref))
        x, y = x[np.abs(y) < _MAX_POTENTIAL], y[np.abs(y) < _MAX_POTENTIAL]
        # Where the curve is steep, a small error in the stoichiometry counts instead.
        kept = thinned(x, y[:, None], tolerance + 2e-4 * np.abs(np.gradient(y, x)), most)
        return tuple((float(x[k]), _short(y[k])) for k in kept)

    def _by_temperature(self, function: Callable[[Any, Any], Any], x: Array) -> Rows:
        y = np.column_stack([self._sampled(function, x, temperature) for temperature in _TEMPERATURES])
        y = np.maximum(np.nan_to_num(y), 1e-6 * np.nanmax(y, axis=0))  # a fit may turn negative far from its data
        kept = [0] if np.allclose(y, y[0], rtol=1e-3, atol=0) else thinned(x, y, 0.02 * y.T, 32)
        return tuple((_short(x[k]), *map(_short, y[k])) for k in kept)

    def _layer(self, name: str, exponent: str) -> dict[str, Any]:
        porosity = self._stated(f"{name} porosity")
        return {
            "thickness_m": self._stated(f"{name} thickness [m]"),
            "porosity": porosity,
            "transport_efficiency": _short(porosity ** self._stated(f"{name} {exponent}")),
        }

    def _electrode(self, side: str, empty: float, full: float) -> dict[str, Any]:
        domain, name = getattr(self._symbols, side[0].lower()), f"{side} electrode"
        particle, scalar = domain.prim, self._pybamm.Scalar
        most, active = self._number(particle.c_max), self._stated(f"{name} active material volume fraction")
        inner = _STOICHIOMETRIES[(_STOICHIOMETRIES >= 0.005) & (_STOICHIOMETRIES <= 0.995)]

        def exchange(x: Any, temperature: Any, concentration: float = 1.0) -> Any:
            return particle.j0(scalar(concentration * self._resting), x * most, temperature) / (
                2 * (x * (1 - x)) ** 0.5
            )

        halved, resting = (self._number(exchange(scalar(0.5), scalar(298.15), share)) for share in (0.5, 1.0))
        conductivity = self._number(domain.sigma(scalar(0.5), scalar(298.15)))
        return self._layer(name, "Bruggeman coefficient (electrolyte)") | {
            "active_fraction": active,
            "particle_radius_m": self._stated(f"{side} particle radius [m]"),
            "max_concentration_mol_m3": most,
            "conductivity_s_m": _short(
                conductivity * active ** self._stated(f"{name} Bruggeman coefficient (electrode)")
            ),
            "stoichiometry_empty": _short(max(empty, 1e-9)),
            "stoichiometry_full": _short(max(full, 1e-9)),
            "potential_v": self._curve(particle.U, 5e-4, 120),
            "entropic_v_k": self._curve(lambda x, _: particle.dUdT(x), 1e-5, 30),
            "diffusivity_m2_s": self._by_temperature(lambda x, t: particle.D(x * most, t), inner),
            "exchange_current_a_m2": self._by_temperature(exchange, inner),
            "exchange_exponent": round(float(np.log2(resting / halved)), 4) + 0.0,
        }

    def cell(self, name: str) -> dict[str, Any]:
        symbols = self._symbols
        x_empty, x_full, y_full, y_empty = self._pybamm.lithium_ion.get_min_max_stoichiometries(self._values)

        def of_salt(function: Callable[[Any, Any], Any]) -> Rows:
            return self._by_temperature(lambda c, t: function(c * self._resting, t), _CONCENTRATIONS)

        return {
            "name": name,
            "area_m2": self._number(symbols.A_cc),
            "reference_temperature_k": self._number(symbols.T_ref),
            "temperatures_k": _TEMPERATURES,
            "negative": self._electrode("Negative", x_empty, x_full),
            "separator": self._layer("Separator", "Bruggeman coefficient (electrolyte)"),
            "positive": self._electrode("Positive", y_empty, y_full),
            "electrolyte": {
                "concentration_mol_m3": self._resting,
                "diffusivity_m2_s": of_salt(symbols.D_e),
                "conductivity_s_m": of_salt(symbols.kappa_e),
                "anion_transference": of_salt(lambda c, t: 1 - symbols.t_plus(c, t)),
                "thermodynamic_factor": of_salt(symbols.thermodynamic_factor),
            },
        }


def pybamm_charge(
    name: str, values: Any, soc: float, temperature: float, times: Array, currents: Array
) -> tuple[Array, Array]:
    """The voltage and the anode's potential of PyBaMM's own SPMe at a fixed temperature, for as long as it runs."""
    pybamm = pybamm_module()
    with _explained(name):
        values = values.copy()
        values.set_initial_state(soc)
        changes = {
            "Current function [A]": pybamm.Interpolant(times, currents, pybamm.t),
            "Ambient temperature [K]": temperature,
            "Initial temperature [K]": temperature,
            "Upper voltage cut-off [V]": voltage_limits(values)[1] + 0.2,
        }
        values.update(changes)
        solution = pybamm.Simulation(pybamm.lithium_ion.SPMe(), parameter_values=values).solve(
            [0, times[-1]], t_interp=times
        )
        reached = times[times <= solution.t[-1]]
        anode = solution["Negative electrode surface potential difference at separator interface [V]"]
        return solution["Voltage [V]"](reached), anode(reached)
