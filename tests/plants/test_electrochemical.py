"""The SPMe against closed forms, and as a plant. The vehicle is 96 by 44 cells of OKane2022, from `--from-cell`."""

import casadi as ca
import numpy as np
import pytest

import evcosim
from evcosim.fmus.errors import InputError
from evcosim.plants.battery import spme
from evcosim.plants.vehicles.files import as_toml
from evcosim.studies.cells.characterisation import Cycler
from support.cells import PACK, fast_charge, riding_minutes


@pytest.fixture(scope="module")
def vehicle():
    return evcosim.load_vehicle(PACK)


def test_a_steady_current_leaves_the_parabola_of_ficks_law(vehicle):
    cell, current, kelvin = vehicle.electrochemistry, -1.0, 298.15
    x = ca.SX.sym("x", spme.STATES)
    rates = ca.vertcat(*spme.Spme(cell, ca.vertsplit(x), kelvin).rates(current))
    end = np.ravel(
        ca.integrator("f", "cvodes", {"x": x, "ode": rates}, 0, 9000)(x0=spme.at_rest(cell, 0.1))["xf"].full()
    )
    anode, sites = cell.negative, cell.sites(cell.negative)
    mean = spme.stoichiometry(anode, 0.1) + 9000 / sites
    diffusivity = anode.diffusivity_m2_s[0][1 + cell.temperatures_k.index(kelvin)]
    assert end[len(spme.RADII) - 1] - mean == pytest.approx(
        anode.particle_radius_m**2 / (15 * diffusivity * sites), rel=0.03
    )
    layers = zip((cell.negative, cell.separator, cell.positive), spme.VOLUMES, strict=True)
    volumes = np.repeat([layer.porosity * layer.thickness_m / count for layer, count in layers], spme.VOLUMES)
    assert np.average(end[-len(volumes) :], weights=volumes) == pytest.approx(1, abs=1e-6)


def test_the_map_lies_just_under_what_the_anode_allows(vehicle):
    table = vehicle.map("pack.charge_current_map_a")
    socs = np.linspace(0, 0.9, 91)
    charge = Cycler(vehicle.electrochemistry, 4.2, 0.01, socs.tolist()).charge(273.15, 4.0)
    mapped = np.interp(100 * socs, table.rows, np.array(table.values)[:, table.columns.index(0.0)]) / 44
    assert (mapped < 1.025 * charge.allowed).all()
    assert np.median(mapped / charge.allowed) > 0.95


def test_the_cell_survives_writing_and_goes_into_a_car(vehicle, tmp_path):
    (tmp_path / "pack.toml").write_text(as_toml(vehicle), encoding="utf-8")
    (tmp_path / "car.toml").write_text('format = 1\nextends = "car"\npack.cell = "pack.toml"')
    car = evcosim.load_vehicle(tmp_path / "car.toml")
    assert car.has_body
    assert car.electrochemistry == vehicle.electrochemistry
    assert car["pack.voltage_max_v"] == pytest.approx(403.2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("porosity = 0.25", 'porosity = "__import__(1)"', "electrochemistry.negative.porosity"),
        ("porosity = 0.25", "porosity = 0.25\nporosty = 1", "electrochemistry.negative.porosty"),
        ("active_fraction = 0.75", "active_fraction = 0.5", "they must be equal"),
    ],
)
def test_a_damaged_cell_is_refused(tmp_path, old, new, message):
    (tmp_path / "pack.toml").write_text(PACK.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        evcosim.load_vehicle(tmp_path / "pack.toml")


def test_a_vehicle_without_a_cell_is_told_how_to_get_one():
    with pytest.raises(InputError, match="--from-cell"):
        evcosim.run("charging", settings={"pack_model": "electrochemical"})


@pytest.mark.slow
@pytest.mark.parametrize("celsius", [-10, 10, 22, 25])
def test_pmp_charges_near_the_true_limits_without_plating(vehicle, celsius):
    result = fast_charge(celsius)
    assert result.kpis["solver_failures"] == 0
    assert result.kpis["anode_min_mv"] > 0
    assert result["battery.voltage"].max() / 96 < 4.2001
    assert result.kpis["charge_time_min"] < 1.15 * riding_minutes(vehicle, celsius)
