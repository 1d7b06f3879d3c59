"""Replay a day's log with a drive, parking and a fast charge, and fit the charging curve to it."""

from pathlib import Path

import numpy as np

import evcosim

# A made-up log stands for your own: the logger is off from the end of the drive until the charge, an hour later.
drive, charge = np.arange(0, 300, 2.0), np.arange(3900, 5100, 10.0)
speed = 60 * np.sin(np.pi * drive / drive[-1]) ** 2
time = np.append(drive, charge)
current = np.append(5 + speed / 3, -np.interp(charge, [4400, 5100], [120, 50]))
drawn = np.cumsum(current * np.minimum(np.diff(time, prepend=0), 10)) / 3600
columns = {
    "Time [s]": time,
    "Speed [km/h]": np.append(speed, 0 * charge),
    "Battery DC Current (A)": current,
    "SoC [%]": 20 - 100 * drawn / 61.8,
}
np.savetxt("day.csv", np.column_stack([*columns.values()]), "%.5g", ",", header=",".join(columns), comments="")
log = "day.csv::ambient_c=20,setpoint_c=21"

for phase in evcosim.inspect_file(log)["phases"]:
    print(f"{phase['activity']} for {phase['duration_s']:.0f} s")

run = evcosim.replay("bmw-i3", log, out="replayed")["day"]
print(f"The state of charge ends at {100 * run['battery.soc'][-1]:.0f} %")

fitted = evcosim.fit("bmw-i3", log, Path("fitted.toml")).vehicle
print("The charging curve [%, kW]:", fitted.table("pack.charging_curve"))
