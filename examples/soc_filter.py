"""A block of your own: an extended Kalman filter for the state of charge, beside the plant of hot-commute.

It starts 20 points off, and its sensors are noisy. Like any block it exports as an FMU, to Simulink and to dSPACE.
"""

from pathlib import Path

import casadi as ca

import evcosim


def soc_filter(parameter_set: str | evcosim.VehicleData = "car") -> evcosim.Controller:
    vehicle = evcosim.load_vehicle(parameter_set)
    block = evcosim.Controller("soc_filter", "Estimates the state of charge from current and voltage", sample_time=1.0)
    current = block.input("current", "A", "Measured current, positive in discharge")
    voltage = block.input("voltage", "V", "Measured terminal voltage")
    capacity = block.parameter("capacity", "A.s", "Charge of the full pack", 3600 * vehicle["pack.capacity_ah"])
    resistance = block.parameter("resistance", "Ohm", "Resistance", vehicle["pack.warm_resistance_mohm"] / 1000)
    voltage_noise = block.parameter("voltage_noise", "V", "Error expected of the voltage and its model", 2.0)
    current_noise = block.parameter("current_noise", "A", "Error expected of the current", 2.0)
    soc = block.state("soc", "1", "Estimate of the state of charge", 0.6)
    variance = block.state("variance", "1", "Variance of that estimate", 0.2**2)

    empty, linear, quadratic = (vehicle[f"pack.ocv_{term}_v"] for term in ("empty", "linear", "quadratic"))
    expected = empty + linear * soc + quadratic * soc**2 - resistance * current
    slope = ca.jacobian(expected, soc)
    gain = variance * slope / (slope**2 * variance + voltage_noise**2)
    estimate = soc + gain * (voltage - expected)

    per_ampere = block.sample_time / capacity
    block.update(soc, estimate - per_ampere * current)
    block.update(variance, (1 - gain * slope) * variance + (per_ampere * current_noise) ** 2)
    block.output("soc", "1", "Estimate of the state of charge", estimate, start=soc)
    return block


SCENARIO = f"""
format = 1
extends = "hot-commute"

[blocks.filter]
use = '{Path(__file__).resolve()}:soc_filter'
inputs = {{ current = "battery.current", voltage = "battery.voltage" }}

[disturbances]
current_sensor = {{ kind = "noise", signal = "filter.current", size = 2.0 }}
voltage_sensor = {{ kind = "noise", signal = "filter.voltage", size = 1.0 }}

[kpis]
soc_error_percent = "100 * rms(filter.soc - battery.soc, where=time > 120)"

[plots.soc]
title = "State of charge"
lines = {{ pack = "battery.soc", estimate = "filter.soc" }}
"""

if __name__ == "__main__":
    Path("filtered.toml").write_text(SCENARIO, encoding="utf-8")
    result = evcosim.run("filtered.toml", "thermostat", out="filtered")
    print(f"After two minutes the estimate is {result.kpis['soc_error_percent']:.2f} points off, rms")
    assert result.kpis["soc_error_percent"] < 1.5
