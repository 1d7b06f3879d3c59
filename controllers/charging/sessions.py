"""Random charging sessions over the operating range, for training and for studies."""

import math

import numpy as np

from evcosim.controllers.charging.model import Session
from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.plants.cabin.lumped import heat_demand

_MIN_GAIN = 0.01


def random_session(random: np.random.Generator) -> Session:
    """Pack and ambient at -20 to 40 degC, from 5 to 70 % up to at most 95 %, 20 to 2,000 SEK/h, 50 to 350 kW."""
    battery, ambient = ZERO_CELSIUS + random.uniform(-20, 40, 2)
    soc = random.uniform(0.05, 0.7)
    return Session(
        soc=soc,
        soc_target=random.uniform(soc + _MIN_GAIN, 0.95),
        battery_temperature=float(battery),
        ambient_temperature=float(ambient),
        cabin_demand=float(heat_demand(ambient)),
        available_power=random.uniform(50e3, 350e3),
        time_price=math.exp(random.uniform(math.log(20), math.log(2000))),
    )
