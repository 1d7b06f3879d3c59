"""Sweep a scenario over what it declares uncertain, and find the run in which the pack got hottest."""

import evcosim

sweep = evcosim.sweep("hot-commute", runs=8, variants=["thermostat"], out="sweep")
print(f"{sweep.pass_rates['thermostat']:.0%} of the runs met every requirement. The report is {sweep.report}")

hottest = max(sweep.runs.to_pylist(), key=lambda run: run["battery_peak_c"])
print(f"The pack reached {hottest['battery_peak_c']:.1f} degC at an ambient of {hottest['ambient_c']:.1f} degC")
