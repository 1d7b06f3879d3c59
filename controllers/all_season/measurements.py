"""What both managers are told, and the estimate of the cabin that they share."""

from dataclasses import dataclass

import casadi as ca

from evcosim.controllers import sensors
from evcosim.controllers.thermal.estimator import Noise, estimate
from evcosim.fmus.controller import Controller
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.fmus.variables import Expr, quantity
from evcosim.plants.battery.heating import Heating
from evcosim.plants.cabin import lumped
from evcosim.plants.common import TEMPERATURE_RANGE, clip
from evcosim.plants.thermal_system.physics import PORTS, Commands, ThermalSystem
from evcosim.plants.vehicles import VehicleData

SAMPLE_TIME = 15.0


@dataclass(frozen=True, kw_only=True)
class Limits:
    cabin_min: Expr = quantity("K", "Lower end of the comfort band", ZERO_CELSIUS + 21, **TEMPERATURE_RANGE)
    cabin_max: Expr = quantity("K", "Upper end of the comfort band", ZERO_CELSIUS + 24, **TEMPERATURE_RANGE)
    drive_max: Expr = quantity("K", "Highest temperature of the drive unit", ZERO_CELSIUS + 75, **TEMPERATURE_RANGE)
    battery_min: Expr = quantity("K", "Lowest temperature of the pack", ZERO_CELSIUS - 35, **TEMPERATURE_RANGE, since=2)
    battery_max: Expr = quantity(
        "K", "Highest temperature of the pack", ZERO_CELSIUS + 50, **TEMPERATURE_RANGE, since=2
    )
    soc_min: Expr = quantity("1", "Lowest state of charge", 0.005, minimum=0.0, maximum=1.0, since=2)
    battery_margin: Expr = quantity("K", "How far inside the pack's limits a plan stays", 2.0, minimum=0.0, since=2)
    soc_margin: Expr = quantity("1", "How far above soc_min a plan stays", 0.02, minimum=0.0, maximum=1.0, since=2)


class Measurements:
    """Declares the inputs. `command` closes the estimator's loop, and declares the outputs."""

    def __init__(self, block: Controller, vehicle: VehicleData) -> None:
        self.block = block
        self.system = block.parameters(vehicle.part(ThermalSystem))
        self.heating = block.parameters(vehicle.part(Heating))
        self.cabin = cabin = block.parameters(vehicle.part(lumped.Cabin), "cabin_")
        self.limits = block.parameters(Limits())
        self.pack = self._temperature("battery_temperature", "pack", 25)
        self.drive = self._temperature("drive_temperature", "drive unit", 25)
        measured = self._temperature("cabin_temperature", "cabin", 22)
        self.ambient = clip(sensors.ambient_input(block), ZERO_CELSIUS - 50, ZERO_CELSIUS + 60)
        self.speed = clip(sensors.speed_input(block), 0, 70)
        to_departure = block.input("time_to_departure", "s", "Time for which the car still waits at home", since=2)
        self.time_to_departure = clip(to_departure, 0, 86400)
        self.waiting = self.time_to_departure > 0
        self.home_power = ca.fmax(block.input("home_power", "W", "Power of the charger at home", 11e3, since=2), 0)
        plugged_in = block.input("plugged_in", "1", "1 while connected to a charger") > 0.5
        self.plugged_in = ca.logic_and(plugged_in, ca.logic_not(self.waiting))
        """At the stop, not at home."""
        to_stop = block.input("time_to_stop", "s", "Driving time to the next stop", 1200.0)
        self.time_to_stop = ca.logic_not(self.plugged_in) * clip(to_stop, 0, 1e7)
        self.charge_to = clip(block.input("charge_to", "1", "State of charge to reach there; 0 is no charge"), 0, 1)
        sun = block.input("sun", "W", "Sunshine absorbed in the cabin, as far as it is known")
        occupants = block.input("occupants", "1", "Number of occupants", 1.0)

        self._supplied = block.state("cabin_heat", "W", "Heat asked for the cabin at the last sample")
        self.cabin_temperature, unknown = estimate(
            block,
            Noise(sensor_noise=0.1, heat_wander=15.0, model_error=100.0),
            measured,
            cabin.heat_capacity,
            lambda was, more: lumped.temperature_rate(cabin, was, self._supplied + more, self.ambient, sun, occupants),
        )
        self.cabin_gain = sun + occupants * cabin.occupant_heat + unknown
        """Heat that enters the cabin but for that through its walls [W]."""

    def _temperature(self, name: str, what: str, celsius: float) -> Expr:
        value = sensors.temperature_input(self.block, name, f"Temperature of the {what}", celsius)
        return clip(value, ZERO_CELSIUS - 50, ZERO_CELSIUS + 125)

    def command(self, commands: Commands) -> None:
        self.block.update(self._supplied, commands.cabin_heat)
        for name, value in commands._asdict().items():
            unit, description = PORTS[name]
            self.block.output(name, unit, description, value)
