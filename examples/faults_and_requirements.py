"""Give a controller the faults of a real sensor and bus, and hold it to requirements in time."""

from pathlib import Path

import evcosim

Path("faults.toml").write_text("""
format = 1
extends = "hot-commute"

[disturbances]
slow_sensor = { kind = "lag", signal = "control.temperature", time_constant = 20 }
coarse = { kind = "quantisation", signal = "control.temperature", size = 0.5, offset = "=kelvin(-40)" }
bus = { kind = "delay", signal = "control.temperature", size = 0.1, jitter = 0.4 }
# The sensor fails at the first large current, and stays so.
failed = { kind = "stuck", signal = "control.temperature", when = "battery.current > 80", latch = true }

[kpis]
cooling_starts = "count(control.heat_request < -100)"

[requirements]
current = { signal = "battery.current", max = 80, tolerated_s = 2 }
too_cold = { signal = "control.heat_request", min = -100, when = "battery.temperature < kelvin(28)", within_s = 60 }
""")

result = evcosim.run("faults.toml", "thermostat")
print(f"The sensor was stuck from {result.disturbances['failed'][0][0]:g} s")
for name in ("current", "too_cold"):
    verdict = result.requirements[name]
    outcome = "met" if verdict["passed"] else f"broken from {verdict['broken'][0][0]:g} s"
    print(f"{verdict['requirement']}: {outcome}; {verdict['value']:.4g} at {verdict['time']:g} s")
assert not result.idle
