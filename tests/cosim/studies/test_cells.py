"""Cells from PyBaMM, and PyBaMM's own models as the judge."""

import json

import numpy as np
import pytest

import evcosim
from evcosim.fmus.errors import InputError
from evcosim.studies.cells import parameters
from support.cells import PACK, fast_charge

pytestmark = pytest.mark.pybamm
ANODE = "Negative electrode surface potential difference at separator interface [V]"


def replayed(result, name, model, parallel):
    """The voltage and anode potential of PyBaMM's model, given the run's current and temperature."""
    pybamm, values, time = parameters.pybamm_module(), parameters.parameter_values(name), result.time
    values.set_initial_state(result["battery.soc"][0])
    values.update(
        {
            "Current function [A]": pybamm.Interpolant(time, result["battery.current"] / parallel, pybamm.t),
            "Ambient temperature [K]": lambda y, z, t: pybamm.Interpolant(time, result["battery.temperature"], t),
            "Upper voltage cut-off [V]": 4.5,
        }
    )
    simulation = pybamm.Simulation(getattr(pybamm.lithium_ion, model)(), parameter_values=values)
    solution = simulation.solve([0, time[-1]], t_interp=time)
    return solution["Voltage [V]"](time), solution[ANODE](time)


@pytest.mark.parametrize(("name", "series", "parallel"), [("OKane2022", 96, 44), ("Prada2013", 120, 80)])
def test_the_plant_is_pybamms_spme(tmp_path, name, series, parallel):
    evcosim.vehicle_from_cell(name, series, parallel, tmp_path / "pack.toml")
    result = fast_charge(10, tmp_path / "pack.toml")
    voltage, anode = replayed(result, name, "SPMe", parallel)
    assert np.sqrt(np.mean((voltage - result["battery.voltage"] / series) ** 2)) < 0.010
    assert np.sqrt(np.mean((anode - result["battery.anode_potential"]) ** 2)) < 0.010
    assert result.kpis["anode_min_mv"] > 0
    assert result.kpis["solver_failures"] == 0


def test_the_dfn_finds_no_plating_in_a_cold_charge():
    voltage, anode = replayed(fast_charge(-10, PACK), "OKane2022", "DFN", 44)
    assert anode.min() > -0.005
    assert voltage.max() < 4.205


def bpx_cell():
    """A made-up cell of 3.0 to 4.2 V. Its potentials are straight, but one explodes beyond its window."""
    layer = {"Thickness [m]": 5e-5, "Porosity": 0.3, "Transport efficiency": 0.2}
    electrode = layer | {
        "Particle radius [m]": 5e-6,
        "Diffusivity [m2.s-1]": 3e-14,
        "Conductivity [S.m-1]": 1.0,
        "Surface area per unit volume [m-1]": 360000,
        "Reaction rate constant [mol.m-2.s-1]": 2e-5,
        "Minimum stoichiometry": 0.1,
        "Maximum stoichiometry": 0.9,
        "Maximum concentration [mol.m-3]": 30000,
    }
    return {
        "Header": {"BPX": "0.5.0", "Model": "DFN"},
        "Parameterisation": {
            "Cell": {
                "Ambient temperature [K]": 298.15,
                "Initial temperature [K]": 298.15,
                "Reference temperature [K]": 298.15,
                "Lower voltage cut-off [V]": 3.0,
                "Upper voltage cut-off [V]": 4.2,
                "Nominal cell capacity [A.h]": 2,
                "Electrode area [m2]": 0.1,
                "Number of electrode pairs connected in parallel to make a cell": 1,
            },
            "Electrolyte": {
                "Initial concentration [mol.m-3]": 1000,
                "Cation transference number": 0.3,
                "Conductivity [S.m-1]": "1e-3 * x * exp(-x / 3000)",
                "Diffusivity [m2.s-1]": 3e-10,
            },
            "Negative electrode": electrode | {"OCP [V]": "0.325 - 0.25 * x"},
            "Positive electrode": electrode | {"OCP [V]": "4.425 - 1.25 * x + 3e14 * exp(-500 * x)"},
            "Separator": layer,
        },
    }


def test_a_bpx_file(tmp_path):
    (tmp_path / "cell.json").write_text(json.dumps(bpx_cell()))
    pack = evcosim.vehicle_from_cell(tmp_path / "cell.json", 100, 10)
    assert pack["pack.voltage_v"] == pytest.approx(360, rel=1e-3)
    assert pack["pack.capacity_ah"] == pytest.approx(10 * 0.1 * 5e-5 * 0.6 * 30000 * 0.8 * 96485 / 3600, rel=1e-3)


def test_a_bpx_formula_may_call_only_the_standards_functions(tmp_path):
    (tmp_path / "cell.json").write_text(json.dumps(bpx_cell()).replace("exp(", "print("))
    with pytest.raises(InputError, match="uses 'print'"):
        evcosim.vehicle_from_cell(tmp_path / "cell.json")


@pytest.mark.parametrize(("name", "message"), [("OKane2020", "OKane2022"), ("Chen2020_composite", "one material")])
def test_a_cell_that_cannot_be_used_gets_a_message(name, message):
    with pytest.raises(InputError, match=message):
        evcosim.vehicle_from_cell(name)
