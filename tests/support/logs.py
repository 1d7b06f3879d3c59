"""Noisy logs of a known vehicle."""

import numpy as np

import evcosim

SHEET = """format = 1
[body]
mass_kg = 1600
drag_coefficient = 0.28
frontal_area_m2 = 2.3
[drive]
power_kw = 140
[pack]
capacity_ah = 110
voltage_v = 360
"""
COLUMNS = {  # heading: the signal, its offset, and the standard deviation of its noise
    "Battery Voltage [V]": ("battery.voltage", 0, 0.2),
    "Battery Current [A]": ("battery.current", 0, 0.3),
    "SoC [1]": ("battery.soc", 0, 0.001),
    "Battery Temperature [°C]": ("battery.temperature", -273.15, 0.1),
    "Cabin Temperature [°C]": ("cabin.temperature", -273.15, 0.1),
    "HVAC Power [W]": ("cabin.power", 0, 20),
}


def write_table(path, columns):
    np.savetxt(
        path, np.column_stack([*columns.values()]), "%.9g", ",", header=",".join(columns), comments="", encoding="utf-8"
    )
    return path


def record_trip(path, vehicle, cycle, ambient, soc, chance, step=1.0):
    """Sampled every `step` from a replay of the cycle, as a logger would."""
    drive = evcosim.read_cycle(cycle)
    asked = {"time [s]": drive.time, "speed [km/h]": 3.6 * drive.speed, "Outside [°C]": ambient + 0 * drive.time}
    (run,) = evcosim.replay(vehicle, f"{write_table(path, asked)}::soc_start={soc},setpoint_c=22").values()
    time = np.arange(0, drive.time[-1], step)
    logged = {heading: np.interp(time, drive.time, values) for heading, values in asked.items()}
    for heading, (signal, offset, noise) in COLUMNS.items():
        logged[heading] = np.interp(time, run.time, run[signal]) + offset + chance.normal(0, noise, len(time))
    write_table(path, logged)
    return logged


def read_table(path):
    """The columns of a CSV file of numbers, with NaN for empty cells."""
    headings = path.read_text(encoding="utf-8").partition("\n")[0].split(",")
    return dict(zip(headings, np.genfromtxt(path, delimiter=",", skip_header=1).T, strict=True))


def joined(tables, pauses):
    """One log of these, each beginning a pause after the one before has ended."""
    ends = np.cumsum([0, *(table["time [s]"][-1] + pause for table, pause in zip(tables, pauses, strict=False))])
    shifted = [table | {"time [s]": table["time [s]"] + end} for table, end in zip(tables, ends, strict=False)]
    return {heading: np.concatenate([table[heading] for table in shifted]) for heading in tables[0]}
