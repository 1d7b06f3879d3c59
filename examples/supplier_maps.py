"""Give a car its supplier's map of resistance and its voltage limits, and charge it on a cold day."""

from pathlib import Path

import evcosim

Path("resistance.csv").write_text(r"""SOC [%] \ T [degC],-20,0,25,40
0,680,320,145,95
20,460,215,98,64
100,425,200,90,59
""")
Path("my-car.toml").write_text("""format = 1
[pack]
energy_kwh = 58
voltage_v = 350
voltage_max_v = 395
resistance_map_mohm = "resistance.csv"
""")

settings = {"battery_start_c": 5, "soc_start": 0.5, "soc_target": 0.95}
result = evcosim.run("charging", "max-power", settings, vehicle="my-car.toml")
print(f"The charge took {result.kpis['charge_time_min']:.0f} min, and reached {result['battery.voltage'].max():.1f} V")
