"""Seeded random cars, and runs of them on the FMUs of the built-in car.

Another car takes some 10 s to compile for each scenario, though only its FMUs' default parameters differ. So here those
are read from the car's blocks, and are given to the FMUs that exist.
"""

import inspect
from functools import cache

import numpy as np

import evcosim
from evcosim.controllers.figures import figure
from evcosim.loading.catalogue import built_in_blocks

scenario_named = cache(evcosim.load_scenario)


def random_car(seed, folder):
    """A data sheet's car of 900 to 3,500 kg and 17 to 200 kWh. The first two are the ends of both ranges."""
    random = np.random.default_rng([seed, 0])
    size = float(seed) if seed < 2 else random.uniform()
    mass = 900 + 2600 * size
    energy = 17 * (200 / 17) ** (size if seed < 2 else np.clip(size + random.uniform(-0.3, 0.3), 0, 1))
    path = folder / f"car-{seed}.toml"
    path.write_text(
        f"format = 1\n[body]\nmass_kg = {mass:.0f}\ndrag_coefficient = {random.uniform(0.22, 0.4):.3f}\n"
        f"frontal_area_m2 = {2 + size * random.uniform(0.5, 2):.2f}\n"
        "air_expansion = 0\n"  # as in the built-in car, since it is compiled in
        f"[drive]\npower_kw = {mass * random.uniform(0.035, 0.12):.0f}\n"
        f"[pack]\nenergy_kwh = {energy:.1f}\nvoltage_v = {random.choice([240, 350, 400, 700]):.0f}\n"
        f"[thermal]\nheater_kw = {random.choice([4, 7, 10])}\ncompressor_cooling_kw = {random.choice([5, 9])}\n"
        + ("heat_pump_kw = 0\n" if random.uniform() < 0.3 else "")
    )
    return path


@cache
def _defaults(use, options, car):
    options = {key: value for key, value in options if not str(value).startswith("=")}
    block = evcosim.create_block(use, options | {"parameter_set": evcosim.load_vehicle(car)})
    return {variable.name: variable.start for variable in block.model().parameters}


def system_of(car, scenario, variant, settings):
    """What `--vehicle car` gives, without compiling."""
    scenario, given = scenario_named(scenario), {"simulation.vehicle": str(car)}
    for name, block in scenario.spec(variant).blocks.items():
        if "parameter_set" not in inspect.signature(built_in_blocks()[block.use]).parameters:
            continue
        given[f"{name}.parameter_set"] = "car"
        options = tuple(block.options.items())
        ours, theirs = (_defaults(block.use, options, each) for each in ("car", car))
        assert ours.keys() == theirs.keys()
        for key, values in theirs.items():
            stated = block.parameters.get(key, "=default")
            if values != ours[key] and "default" in str(stated):
                (value,) = values
                given[f"{name}.{key}"] = stated.replace("default", f"({value!r})")
    return scenario.system(variant, given | settings)


def random_runs(seed, car):
    """(scenario, settings) for one car: from -25 to 45 °C, with the model errors of the scenarios' sweeps."""
    random = np.random.default_rng([seed, 1])

    def between(low, high):
        return round(random.uniform(low, high), 2)

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    def weather():
        return {
            "ambient_c": one_of(-25, 45, *(between(-25, 45) for _ in range(4))),
            "sun_w": between(0, 900),
            "resistance_factor": between(0.9, 1.4),
            "compressor_factor": between(0.85, 1.1),
            "cabin_factor": between(0.85, 1.2),
        }

    cycles = ("udds", "wltc-3b", "hwfet", "us06")
    short = {"trip": one_of("commute", "departure"), "cycle": one_of(*cycles), "soc_start": between(0.6, 1)}
    if short["trip"] == "departure":
        short |= {"departure_min": one_of(10, 60, 240), "home_charger_kw": one_of(2.3, 11)}
    leg = {"trip": "leg", "soc_start": between(0.8, 1), "charger_kw": one_of(50, 150, 350), "shelter": between(0, 0.6)}
    charge = {"ambient_c": between(-25, 45), "soc_start": between(0.05, 0.6), "charger_kw": one_of(50, 150, 350)}
    city = {"corridor": int(random.integers(1e6)), "queue_cars": one_of(0, 3), "timing_error_s": between(-6, 6)}
    follow = {"cycle": one_of(*cycles), "lead_braking": between(4, 8), "lead_brakes_at": between(0.05, 0.95)}
    # To save time, a large pack starts with 50 kWh, but for the largest.
    charged = 1 if seed < 2 else min(50 / figure(evcosim.load_vehicle(car), "energy_kwh"), 1)
    return [
        ("all-season", weather() | short),
        ("all-season", weather() | leg),
        ("range", weather() | {"cycle": one_of(*cycles), "soc_start": charged}),
        ("charging", charge | {"battery_start_c": min(charge["ambient_c"] + between(0, 20), 45)}),
        ("city-signals", city | {"battery_start_c": between(-25, 45), "payload_kg": between(0, 500)}),
        ("following", follow | {"battery_start_c": between(-25, 45), "payload_kg": between(0, 500)}),
    ]
