"""The controllers on a supplier's coarse maps, which allow no charging below -10 degC, with voltage limits."""

import numpy as np
import pytest

import evcosim
from evcosim.controllers.charging.pmp import PmpSolver
from evcosim.controllers.charging.sessions import random_session
from evcosim.plants.battery import pack, prediction
from evcosim.plants.battery.circuit import reduced_pack, settled_circuit
from evcosim.plants.battery.heating import Heating

SUPPLIER = """
format = 1
extends = "car"
[pack]
voltage_max_v = 455
voltage_min_v = 290
resistance_map_mohm = [
    ['SOC [%] \\ T [degC]', -20, -10, 0, 10, 25, 40],
    [0, 1357, 919, 640, 457, 288, 190],
    [10, 1035, 701, 488, 349, 220, 145],
    [20, 917, 621, 432, 309, 195, 128],
    [50, 852, 576, 402, 287, 181, 119],
    [100, 848, 574, 400, 286, 180, 118],
]
charge_current_map_a = [
    ['SOC [%] \\ T [degC]', -10, 0, 10, 25, 40, 45, 55],
    [0, 0, 30, 150, 380, 400, 400, 0],
    [50, 0, 25, 120, 330, 350, 350, 0],
    [70, 0, 15, 80, 200, 220, 220, 0],
    [90, 0, 10, 40, 90, 100, 100, 0],
    [100, 0, 5, 10, 20, 20, 20, 0],
]
discharge_current_map_a = [
    ['SOC [%] \\ T [degC]', -30, -10, 10, 25, 50, 60],
    [0, 20, 50, 80, 100, 100, 0],
    [20, 100, 250, 500, 700, 700, 0],
    [100, 200, 400, 700, 800, 800, 0],
]
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    (path := tmp_path_factory.mktemp("maps") / "supplier.toml").write_text(SUPPLIER)
    return path


def test_the_prediction_follows_the_maps_and_the_voltage_limit(path):
    vehicle = evcosim.load_vehicle(path)
    model, errors = prediction.predicted_pack(vehicle), []
    for kelvin, soc in np.random.default_rng(0).uniform((283, 0.05), (318, 0.88), (100, 2)):
        plant = settled_circuit(vehicle, kelvin, soc)
        resistance = pack.internal_resistance(prediction.local(model, kelvin, soc), kelvin)
        acceptance = prediction.charge_acceptance(model, kelvin, soc)
        errors.append([float(resistance / plant.resistance), float(acceptance / plant.acceptance)])
    assert (np.sqrt(np.mean(np.log(errors) ** 2, axis=0)) < (0.04, 0.08)).all()
    assert prediction.charge_acceptance(model, 303.0, 0.99) < 0.02 * prediction.charge_acceptance(model, 303.0, 0.3)


def test_a_hot_cut_off_does_not_lower_the_fit_of_the_discharge_limit_elsewhere(path):
    vehicle = evcosim.load_vehicle(path)
    plant = settled_circuit(vehicle, 298.0, 0.5).discharge_limit
    assert float(pack.discharge_limit(reduced_pack(vehicle), 298.0, 0.5) / plant) == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_pmp_solves_random_sessions(path):
    vehicle, random = evcosim.load_vehicle(path), np.random.default_rng(0)
    solver = PmpSolver(prediction.predicted_pack(vehicle), vehicle.part(Heating))
    sessions = [session for _ in range(100) if (session := random_session(random)).soc_target < 0.92]
    assert [session for session in sessions if solver.solve(session)["status"]] == []


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["pmp", "sqp"])
def test_a_cold_charge_preheats_and_ends_at_constant_voltage(path, variant):
    settings = {"battery_start_c": -15, "ambient_c": -15, "soc_start": 0.1, "time_cost_per_h": 1000}
    result = evcosim.run("charging", variant=variant, vehicle=path, settings=settings)
    voltage = result["battery.voltage"]
    assert result.kpis["solver_failures"] == 0
    assert result["battery.current"][result["battery.temperature"] < 263].min() > -1e-6
    assert voltage.max() < 455.001
    assert voltage[-40:-3].min() > 454


@pytest.mark.slow
def test_a_target_beyond_the_voltage_limit_is_out_of_reach(path):
    with pytest.raises(evcosim.RunError, match="voltage limit"):
        evcosim.run("charging", vehicle=path, settings={"soc_target": 0.97})


@pytest.mark.slow
def test_the_winter_trip(path):
    kpis = evcosim.run("winter-trip", vehicle=path).kpis
    assert (kpis["arrived"], kpis["solver_failures"]) == (1, 0)
