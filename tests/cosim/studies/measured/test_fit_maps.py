"""A fit keeps the maps that a vehicle has."""

import numpy as np
import pytest

import evcosim
from support.logs import write_table

CELL = """format = 1
[pack]
capacity_ah = 5
ocv_table = [[0, 3.3], [100, 4.1]]
resistance_map_mohm = [['SOC [%] \\ T [degC]', 0, 40], [0, 60, 30], [100, 40, 20]]
"""


@pytest.mark.slow
def test_the_map_stays_and_the_rest_is_fitted_around_it(tmp_path):
    (tmp_path / "cell.toml").write_text(CELL)
    (tmp_path / "truth.toml").write_text(CELL + "rc1_ratio = 0.8\n")
    time = np.arange(1800.0)
    logged = {"time [s]": time, "Current [A]": 5.0 * (time // 120 % 2)}
    options = "::ambient_c=25,soc_start=0.9,positive=discharge"
    (run,) = evcosim.replay(tmp_path / "truth.toml", f"{write_table(tmp_path / 'log.csv', logged)}{options}").values()
    write_table(tmp_path / "log.csv", logged | {"Voltage [V]": np.interp(time, run.time, run["battery.voltage"])})
    evcosim.fit(tmp_path / "cell.toml", f"{tmp_path / 'log.csv'}{options}", tmp_path / "fitted.toml")
    fitted = evcosim.load_vehicle(tmp_path / "fitted.toml")
    assert fitted.maps == evcosim.load_vehicle(tmp_path / "cell.toml").maps
    assert fitted["pack.rc1_ratio"] == pytest.approx(0.8, rel=0.05)
