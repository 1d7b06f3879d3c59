"""Export a controller for an ECU, take a calibrator's value back, and hold the block to a log of that ECU."""

import re
from pathlib import Path

import evcosim

STUDY = {"scenario": "thermal-tracking", "settings": {"simulation.duration": 600}}

(folder,) = evcosim.export_dspace("battery_pid", "exports", **STUDY)

# A calibration tool would save this file.
values = (folder / "battery_pid.dcm").read_text()
Path("road.dcm").write_text(re.sub(r"(?s)(FESTWERT battery_pid\.gain\n.*?WERT )\S+", r"\g<1>2500", values, count=1))

# A simulated drive stands in for the car. Writing and reading MDF needs evcosim[formats].
inputs = ["control.temperature", "control.reference"]
evcosim.run(**STUDY, variant="pid", calibration="road.dcm", record=inputs, out="drive", formats=["mdf"], plot=False)

for calibration in (None, "road.dcm"):
    result = evcosim.back_to_back("battery_pid", "drive/signals.mf4", **STUDY, calibration=calibration)
    print(f"With {calibration or 'the exported values'}:", "they agree" if result.passed else dict(result.parts_at))
