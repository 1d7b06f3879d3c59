"""Close a loop around two of evcosim's FMUs in plain FMPy. Only the export needs evcosim."""

from pathlib import Path

from fmpy import extract, instantiate_fmu, read_model_description

import evcosim

STEP, REFERENCE = 1.0, 303.15  # s, K


class Fmu:
    """FMPy's instance, with its variables by name."""

    def __init__(self, path: Path, **start: float) -> None:
        description = read_model_description(path)
        self.references = {variable.name: variable.valueReference for variable in description.modelVariables}
        self.instance = instantiate_fmu(extract(path, path.resolve().with_suffix("")), description, "CoSimulation")
        self.instance.setupExperiment(startTime=0.0)
        self.set(**start)
        self.instance.enterInitializationMode()
        self.instance.exitInitializationMode()

    def set(self, **values: float) -> None:
        self.instance.setReal([self.references[name] for name in values], list(values.values()))

    def __getitem__(self, name: str) -> float:
        return self.instance.getReal([self.references[name]])[0]


battery_file, control_file = evcosim.export_fmu(["battery", "battery_nmpc"], "fmus")
battery = Fmu(battery_file, temperature_start=309.15, ambient_temperature=308.15, drive_power=15e3)
control = Fmu(control_file, reference=REFERENCE, ambient_temperature=308.15)

for step in range(1800):
    # The controller steps first, so that its command acts over the same step of the plant.
    control.set(temperature=battery["temperature"], current=battery["current"], soc=battery["soc"])
    control.instance.doStep(step * STEP, STEP)
    battery.set(heat_request=control["heat_request"], pump_request=control["pump_request"])
    battery.instance.doStep(step * STEP, STEP)

print(
    f"After 30 min the pack is at {battery['temperature'] - 273.15:.2f} degC; {control['failures']:.0f} solves failed"
)
assert abs(battery["temperature"] - REFERENCE) < 0.2
