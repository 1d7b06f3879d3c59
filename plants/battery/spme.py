"""One cell as a single particle model with electrolyte (SPMe): Marquis et al. (2019), in the form that PyBaMM solves.

Finite volumes discretise one particle of each electrode, and the electrolyte across the cell. Current is positive in
discharge. The states are the stoichiometry at each particle's nodes, and each volume's concentration over that at rest.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from itertools import pairwise

import casadi as ca
import numpy as np

from evcosim.fmus.variables import Expr
from evcosim.plants.common import clip
from evcosim.plants.profiles import Array
from evcosim.plants.vehicles.electrochemistry import FARADAY, Cell, Electrode, Layer, Rows

GAS_CONSTANT = 8.314462618  # J/(mol K)
# The nodes crowd towards the surface, where a cold particle's gradient lies. The last is on it.
RADII = np.array([0.0, 0.25, 0.42, 0.55, 0.65, 0.73, 0.8, 0.86, 0.91, 0.95, 0.98, 1.0])
VOLUMES = (4, 1, 4)
"""Of electrolyte, in the negative electrode, the separator and the positive electrode."""
STATES = 2 * len(RADII) + sum(VOLUMES)

_FACES = (RADII[1:] + RADII[:-1]) / 2
_SHELLS = np.diff(np.concatenate([[0.0], _FACES, [1.0]]) ** 3)
_DEPLETED = 0.01  # the reaction is uniform, so it would draw a volume below zero; its logarithm stops near this
_NEWTON_STEPS = 7


def interpolated(rows: Sequence[Sequence[float]], x: Expr, *, extrapolated: bool = False) -> Expr:
    """Linear between the rows' (x, y). Beyond them it is constant, or goes on along the last segment."""
    inner = [(high - low) / (end - begin) for (begin, low), (end, high) in pairwise(rows)]
    slopes = [inner[0], *inner, inner[-1]] if extrapolated else [0.0, *inner, 0.0]
    kinks = [(at, after - before) for (at, _), (before, after) in zip(rows, pairwise(slopes), strict=True)]
    offset = rows[0][1] - slopes[0] * rows[0][0] - sum(at * change for at, change in kinks)
    return sum((change * ca.fmax(x, at) for at, change in kinks), offset + slopes[0] * x)


def integral(rows: Sequence[Sequence[Expr]], x: Expr) -> Expr:
    """An antiderivative of `interpolated`."""
    total = rows[0][1] * x
    for (begin, low), (end, high) in pairwise(rows):
        within = clip(x, begin, end) - begin
        total = total + (high - low) * (within**2 / (2 * (end - begin)) + ca.fmax(x - end, 0))
    return total


def stoichiometry(electrode: Electrode, soc: Expr) -> Expr:
    return electrode.stoichiometry_empty + soc * (electrode.stoichiometry_full - electrode.stoichiometry_empty)


def potential(cell: Cell, electrode: Electrode, x: Expr, temperature: Expr) -> Expr:
    """An electrode's open-circuit potential against lithium [V]."""
    entropic = interpolated(electrode.entropic_v_k, x) * (temperature - cell.reference_temperature_k)
    return interpolated(electrode.potential_v, x, extrapolated=True) + entropic


def open_circuit_voltage(cell: Cell, soc: Expr, temperature: Expr) -> Expr:
    """Of the cell at rest [V]."""
    negative, positive = (
        potential(cell, each, stoichiometry(each, soc), temperature) for each in (cell.negative, cell.positive)
    )
    return positive - negative


def at_rest(cell: Cell, soc: Expr) -> list[Expr]:
    """The states."""
    particles = [stoichiometry(each, soc) for each in (cell.negative, cell.positive) for _ in RADII]
    return [*particles, *(1.0 for _ in range(sum(VOLUMES)))]


@cache
def _without_derivative() -> ca.Function:
    x = ca.MX.sym("x")
    return ca.Function("without_derivative", [x], [x], {"is_diff_in": [False], "is_diff_out": [False]})


def newton(residual: Callable[[Expr], Expr], slope: Callable[[Expr], Expr], start: Expr, steps: int) -> Expr:
    """A root, after a fixed number of steps. Only the last step needs a derivative, which keeps a plant's C short."""
    for step in range(steps):
        if step == steps - 1 and isinstance(start, ca.MX):
            start = _without_derivative()(start)
        start = start - residual(start) / slope(start)
    return start


class Spme:
    """A cell at one instant. `resistance_factor` multiplies each overpotential, as ageing does."""

    def __init__(self, cell: Cell, states: Sequence[Expr], temperature: Expr, resistance_factor: Expr = 1.0) -> None:
        self.cell, self.temperature, self._factor = cell, temperature, resistance_factor
        nodes = len(RADII)
        self._particles = {"negative": states[:nodes], "positive": states[nodes : 2 * nodes]}
        self._concentrations = states[2 * nodes :]
        self._layers: list[Layer] = [
            layer
            for layer, count in zip((cell.negative, cell.separator, cell.positive), VOLUMES, strict=True)
            for _ in range(count)
        ]
        self._widths = [
            layer.thickness_m / n for layer, n in zip(self._layers, np.repeat(VOLUMES, VOLUMES), strict=True)
        ]
        self._thermal_voltage = 2 * GAS_CONSTANT / FARADAY * temperature

        logarithms = [ca.log((c + ca.sqrt(c**2 + _DEPLETED**2)) / 2) for c in self._concentrations]
        first, last = VOLUMES[0], len(logarithms) - VOLUMES[2]
        mean_log = {"negative": sum(logarithms[:first]) / first, "positive": sum(logarithms[last:]) / VOLUMES[2]}
        mean = sum(c * width for c, width in zip(self._concentrations, self._widths, strict=True)) / sum(self._widths)
        salt = cell.electrolyte
        self._anion_share = self._property(salt.anion_transference)(mean)
        per_log = self._thermal_voltage * self._anion_share * self._property(salt.thermodynamic_factor)(mean)
        conductivity = self._property(salt.conductivity_s_m)(mean)

        def ionic(layer: Layer) -> Expr:
            return layer.thickness_m / (layer.transport_efficiency * conductivity * cell.area_m2)

        def electronic(electrode: Electrode) -> float:
            return electrode.thickness_m / (electrode.conductivity_s_m * cell.area_m2)

        self._exchange = {name: self._exchange_current(name, mean_log[name]) for name in self._particles}
        surface = {
            name: potential(cell, getattr(cell, name), particle[-1], temperature)
            for name, particle in self._particles.items()
        }
        self.surface_voltage = surface["positive"] - surface["negative"]
        """The open-circuit voltage between the particles' surfaces [V]."""
        self._rest_voltage = self.surface_voltage + per_log * (mean_log["positive"] - mean_log["negative"])
        self._ohmic = ionic(cell.separator) + sum(
            (ionic(e) + electronic(e)) / 3 for e in (cell.negative, cell.positive)
        )

        # The anode's potential is lowest beside the separator. Its offset from the electrode's mean is these two terms.
        near, far = self._half_resistances[first - 1 : first + 1]
        boundary = (far * self._concentrations[first - 1] + near * self._concentrations[first]) / (near + far)
        boundary_log = ca.log((boundary + ca.sqrt(boundary**2 + _DEPLETED**2)) / 2)
        self._anode_rest = surface["negative"] - per_log * (boundary_log - mean_log["negative"])
        self._anode_ohmic = ionic(cell.negative) / 3 - electronic(cell.negative) / 6

    def _at_temperature(self, rows: Rows) -> tuple[Expr, list[tuple[float, Expr]]]:
        """A factor, and the table that it multiplies. The logarithm is linear in 1/T, as in Arrhenius' law."""
        inverse, values = [-1 / each for each in self.cell.temperatures_k], np.array(rows)[:, 1:]

        def now(line: Array) -> Expr:
            logs = list(zip(inverse, np.log(line).tolist(), strict=True))
            return ca.exp(interpolated(logs, -1 / self.temperature, extrapolated=True))

        shape = values / values[0]
        if np.allclose(shape, shape[:, :1], rtol=1e-4, atol=0):
            return now(values[0]), [(row[0], float(each)) for row, each in zip(rows, shape[:, 0], strict=True)]
        return 1.0, [(row[0], now(line)) for row, line in zip(rows, values, strict=True)]

    def _property(self, rows: Rows) -> Callable[[Expr], Expr]:
        factor, table = self._at_temperature(rows)
        return lambda x: factor * interpolated(table, x)

    def _exchange_current(self, name: str, log_concentration: Expr) -> Expr:
        """Twice that of the whole electrode [A]."""
        electrode: Electrode = getattr(self.cell, name)
        x = clip(self._particles[name][-1], 1e-4, 1 - 1e-4)
        density = self._property(electrode.exchange_current_a_m2)(x) * 2 * ca.sqrt(x * (1 - x))
        surface = (
            3 * electrode.active_fraction / electrode.particle_radius_m * electrode.thickness_m * self.cell.area_m2
        )
        return 2 * surface * density * ca.exp(electrode.exchange_exponent * log_concentration)

    @cached_property
    def _half_resistances(self) -> list[float]:
        """From each volume's middle to its face, per unit of diffusivity [m]."""
        return [width / 2 / layer.transport_efficiency for width, layer in zip(self._widths, self._layers, strict=True)]

    def _overpotential(self, name: str, current: Expr) -> Expr:
        """Butler and Volmer's, for a symmetric reaction [V]. C89 has no asinh."""
        ratio = current / self._exchange[name]
        root = ca.sqrt(ratio**2 + 1)
        return self._thermal_voltage * ca.if_else(
            ratio < 0, -ca.log(root - ca.fmin(ratio, 0)), ca.log(root + ca.fmax(ratio, 0))
        )

    def _overpotential_slope(self, name: str, current: Expr) -> Expr:
        return self._thermal_voltage / ca.sqrt(current**2 + self._exchange[name] ** 2)

    def voltage(self, current: Expr) -> Expr:
        """At the terminals [V]."""
        drop = self._ohmic * current + sum(self._overpotential(name, current) for name in self._exchange)
        return self._rest_voltage - self._factor * drop

    def resistance(self, current: Expr) -> Expr:
        """By how much one more ampere lowers the voltage at once [ohm]."""
        return self._factor * (self._ohmic + sum(self._overpotential_slope(name, current) for name in self._exchange))

    def anode_potential(self, current: Expr) -> Expr:
        """Against lithium, beside the separator [V]. Below zero, lithium plates."""
        return self._anode_rest + self._factor * (
            self._anode_ohmic * current + self._overpotential("negative", current)
        )

    def current_at_voltage(self, voltage: Expr) -> Expr:
        """[A]. Newton's method approaches it from zero, so what error is left is on the safe side."""
        return newton(lambda i: voltage - self.voltage(i), self.resistance, 0.0, _NEWTON_STEPS)

    def current_at_anode_potential(self, anode: Expr) -> Expr:
        """[A], likewise."""

        def slope(current: Expr) -> Expr:
            return self._factor * (ca.fmax(self._anode_ohmic, 0) + self._overpotential_slope("negative", current))

        return newton(lambda i: self.anode_potential(i) - anode, slope, 0.0, _NEWTON_STEPS)

    def reversible_heat(self, current: Expr) -> Expr:
        """[W]"""
        negative, positive = (
            interpolated(getattr(self.cell, name).entropic_v_k, particle[-1])
            for name, particle in self._particles.items()
        )
        return current * self.temperature * (negative - positive)

    def rates(self, current: Expr) -> list[Expr]:
        """Of the states [1/s]."""
        negative, positive = self._particle_rates("negative", current), self._particle_rates("positive", -current)
        return [*negative, *positive, *self._electrolyte_rates(current)]

    def _particle_rates(self, name: str, outflow: Expr) -> list[Expr]:
        """Fick's law in a sphere that gives up this current."""
        electrode, x = getattr(self.cell, name), self._particles[name]
        # Kirchhoff's transform averages the diffusivity between two nodes, where in graphite it may vary a hundredfold.
        factor, diffusivity = self._at_temperature(electrode.diffusivity_m2_s)
        transformed = [factor * integral(diffusivity, each) for each in x]
        conductances = 3 * _FACES**2 / np.diff(RADII) / electrode.particle_radius_m**2
        inner = [g * (transformed[k] - transformed[k + 1]) for k, g in enumerate(conductances.tolist())]
        flows = [0.0, *inner, outflow / self.cell.sites(electrode)]
        return [(flows[k] - flows[k + 1]) / shell for k, shell in enumerate(_SHELLS.tolist())]

    def _electrolyte_rates(self, current: Expr) -> list[Expr]:
        """The salt diffuses, and the anions migrate against the ionic current."""
        salt, c, halves = self.cell.electrolyte, self._concentrations, self._half_resistances
        diffusivity, anions = self._property(salt.diffusivity_m2_s), self._property(salt.anion_transference)
        reacted = [*(1 / VOLUMES[0],) * VOLUMES[0], *(0.0,) * VOLUMES[1], *(-1 / VOLUMES[2],) * VOLUMES[2]]
        molar = current / (FARADAY * self.cell.area_m2 * salt.concentration_mol_m3)
        flows: list[Expr] = [0.0]
        for k, ionic in enumerate(np.cumsum(reacted)[:-1].tolist()):
            face = (halves[k + 1] * c[k] + halves[k] * c[k + 1]) / (halves[k] + halves[k + 1])
            diffused = diffusivity(face) * (c[k] - c[k + 1]) / (halves[k] + halves[k + 1])
            flows.append(diffused - anions(face) * ionic * molar)
        flows.append(0.0)
        volumes = [layer.porosity * width for layer, width in zip(self._layers, self._widths, strict=True)]
        return [(flows[k] - flows[k + 1]) / volume for k, volume in enumerate(volumes)]
