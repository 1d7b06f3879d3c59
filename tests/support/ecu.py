"""A small project with a controller that has every kind of parameter, and a tuned scenario for it."""

BLOCKS = """
import casadi as ca
from evcosim import Controller, Plant, load_vehicle, smooth_table

def pack():
    block = Plant("pack", "A pack")
    temperature = block.state("temperature", "K", "Temperature", 300.0)
    block.parameter("gain", "1", "Has the name of one of the controller's", 1.0)
    block.derivative(temperature, (2000 - block.input("cooling", "W", "Cooling")) / 2e4)
    block.output("temperature", "K", "Temperature", temperature)
    return block

def chiller(parameter_set="car"):
    block = Controller("chiller", 'A "chiller" \\\\ for 20 °C */', sample_time=1.0)
    gain = block.parameter("gain", "W/K", "Gain", 100.0, minimum=0, maximum=5000)
    mass = block.parameter("mass", "kg", "The car's mass", load_vehicle(parameter_set)["body.mass_kg"])
    boost_above = block.parameter("boost_above", "K", "Where the boost begins", 304.0, minimum=250)
    band = block.parameter("default", "K", "A dead band, with a name that C reserves", 0.0)
    weights = block.parameter("weights", "1", "Weights", [1.0, 0.0, 0.0])
    speeds = block.parameter("speeds", "m/s", "Speeds", [0.0, 15.0, 30.0])
    temperatures = block.parameter("temperatures", "K", "Temperatures", [290.0, 320.0])
    limit = block.parameter("limit", "W", "Limit", [4e3, 5e3, 6e3, 4100, 5100, 6100], axes=("temperatures", "speeds"))
    idle = block.parameter("idle", "W", "Least cooling", [10.0, 20.0, 40.0], axes=("speeds",))
    temperature = block.input("temperature", "K", "Temperature", 298.15)
    reference = block.input("reference", "K", "Reference", 298.15)
    speed = block.input("speed", "m/s", "Speed", 0.0)
    integral = block.state("integral", "W", "Integral term")
    block.update(integral, integral + 0.5 * (temperature - reference))
    wanted = gain * weights[0] * (temperature - reference - band) + integral + mass / 100
    wanted += 500 * (temperature > boost_above) + smooth_table([speeds], idle)(speed)
    most = smooth_table([temperatures, speeds], limit)(temperature, speed)
    block.output("cooling", "W", "Cooling", ca.fmin(wanted, most))
    return block

def rule():
    block = Controller("rule", "Another controller", sample_time=1.0)
    block.output("cooling", "W", "Cooling", block.parameter("gain", "W", "Cooling", 50.0))
    return block
"""
SCENARIO = """
format = 1
vehicle = "heavy.toml"
[parameters]
boost_k = 304.0
[simulation]
duration = 120.0
step = 1.0
[sources]
speed = { points = [[0, 0], [120, 90]], unit = "km/h" }
[blocks.battery]
use = "own.py:pack"
inputs = { cooling = "control.cooling" }
[variants.tuned.blocks.control]
use = "own.py:chiller"
parameters = { gain = 250.0, boost_above = "=boost_k" }
inputs = { temperature = "battery.temperature", reference = 303.15, speed = "speed" }
[variants.rule.blocks.control]
use = "own.py:rule"
[kpis]
cooling = "final(control.cooling)"
[requirements]
cool = { signal = "battery.temperature", max = 312 }
[uncertain]
boost_k = { uniform = [302, 306] }
"""
VEHICLE = 'format = 1\nextends = "car"\n[body]\nmass_kg = 2345\n'


def write_project(folder):
    for name, text in {"own.py": BLOCKS, "tuned.toml": SCENARIO, "heavy.toml": VEHICLE}.items():
        (folder / name).write_text(text, encoding="utf-8")


def dcm(*entries):
    return "KONSERVIERUNG_FORMAT 2.0\n" + "".join(f"{entry}\nEND\n" for entry in entries)
