"""A wait at home, a drive, a charge that lasts as long as it takes, and a drive onward."""

import casadi as ca

from evcosim.controllers.sensors import soc_input
from evcosim.fmus.controller import Controller

_ACCELERATION = 0.7  # m/s2


def itinerary() -> Controller:
    block = Controller("itinerary", "Drives to a stop, charges to a target there, and drives on", sample_time=0.5)
    arrival = block.parameter("arrival", "s", "Time at which the first drive ends", 3600.0, minimum=0.0)
    target = block.parameter("soc_target", "1", "State of charge to reach; 0 is no charge", 0.8, minimum=0, maximum=1)
    onward = block.parameter("onward_duration", "s", "Duration of the drive onward", 1800.0, minimum=0.0)
    onward_speed = block.parameter("onward_speed", "m/s", "Speed of the drive onward", 30.0, minimum=0.0)
    departure = block.parameter("departure", "s", "Time until which it waits at home", 0.0, minimum=0.0, since=2)
    speed = block.input("speed", "m/s", "Speed to follow on the first drive")
    soc = soc_input(block, 0.5)

    waiting = block.time < departure
    arrived = block.time >= arrival
    left = block.state("left", "1", "1 once the car has left the stop")
    driven = block.state("driven", "s", "Time since then")
    has_left = ca.logic_or(left, ca.logic_and(arrived, soc >= target))
    block.update(left, has_left)
    block.update(driven, driven + has_left * block.sample_time)
    charging = ca.logic_and(arrived, ca.logic_not(has_left))
    remaining = ca.fmax(onward - driven, 0)
    reference = ca.if_else(
        arrived, ca.fmin(onward_speed, _ACCELERATION * ca.fmin(driven, remaining)), (1 - waiting) * speed
    )
    block.output("speed_reference", "m/s", "Speed to follow", reference)
    block.output("plugged_in", "1", "1 while it charges, or waits at home", ca.logic_or(waiting, charging))
    block.output(
        "time_to_stop", "s", "What is left of the first drive", ca.fmax(arrival - ca.fmax(block.time, departure), 0)
    )
    block.output("charge_to", "1", "Target of the charge that lies ahead; 0 is none", ca.logic_not(has_left) * target)
    block.output("onward_time", "s", "What is left of the drive onward", remaining)
    block.output("finished", "1", "1 at the end of it all", ca.logic_and(has_left, remaining <= 0))
    block.output("time_to_departure", "s", "What is left of the wait at home", ca.fmax(departure - block.time, 0))
    return block
