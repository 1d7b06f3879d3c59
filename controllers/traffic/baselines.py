"""What the MPC is measured against: a driver, speed advice at lights, and adaptive cruise control."""

import casadi as ca

from evcosim.controllers.traffic.previews import LeadPreview, green_windows
from evcosim.controllers.traffic.safety import SafetyLayer
from evcosim.fmus.controller import Controller
from evcosim.plants.common import clip
from evcosim.plants.longitudinal import reduced_body
from evcosim.plants.traffic.driving import NOTHING, Driver, braking_for
from evcosim.plants.vehicles import VehicleName

_MIN_TIME = 0.5  # s; no time is divided by less


def driver_model(parameter_set: VehicleName = "car") -> Controller:
    block = Controller("driver_model", "The intelligent driver model, which sees lights but no timing", sample_time=0.2)
    layer = SafetyLayer(block, reduced_body(parameter_set))
    share = block.parameter(
        "cruise_share", "1", "Speed on an empty road, over the limit", 1.0, minimum=0.1, maximum=1.0
    )
    layer.drive(layer.driver_acceleration(block.parameters(Driver(), prefix="driver_"), share * layer.sensed.limit))
    return block


def speed_advice(parameter_set: VehicleName = "car") -> Controller:
    """Cruises, slows early to reach a light as it turns green, and hurries for a green that it would just miss."""
    block = Controller("speed_advice", "Green-light speed advice, from the same timing as the MPC", sample_time=0.2)
    layer = SafetyLayer(block, reduced_body(parameter_set))
    sensed, speed = layer.sensed, layer.sensed.speed
    share = block.parameter(
        "cruise_share", "1", "Speed on an empty road, over the limit", 1.0, minimum=0.1, maximum=1.0
    )
    rising = block.parameter("rising", "m/s2", "Rate of speeding up", 1.62, minimum=0.05)
    falling = block.parameter("falling", "m/s2", "Rate of slowing down for a light", 0.66, minimum=0.05)
    after = block.parameter("arrival_margin", "s", "How long after it turns green to reach a light", 2.37, minimum=0.0)
    before = block.parameter("green_margin", "s", "How long before its green ends to pass it", 3.96, minimum=0.0)
    response = block.parameter("response_time", "s", "Time constant of closing a speed error", 5.64, minimum=0.4)
    wait = block.parameter("unknown_wait", "s", "Expected wait at a red light without timing", 8.0, minimum=1.0)

    target, braking = share * sensed.limit, falling
    for window in reversed(green_windows(block, layer, rising, wait)):  # so that the nearest light takes priority
        distance, closed = window.distance, window.opens > 0
        time = ca.fmax(window.opens + after, _MIN_TIME)
        # Slowing at `falling` and then holding the speed covers the distance in just that time.
        excess = ca.fmax(speed * time - distance, 0)
        slowed = speed - falling * time + ca.sqrt(ca.fmax((falling * time) ** 2 - 2 * falling * excess, 0))
        highest = ca.if_else(closed, ca.if_else(excess > 0, slowed, distance / time), NOTHING)
        lowest = (distance < NOTHING) * distance / ca.fmax(window.closes - before, _MIN_TIME)
        target = ca.fmin(ca.fmax(target, lowest), highest)
        needed = ca.if_else(speed * time < 2 * distance, 2 * excess / time**2, speed**2 / ca.fmax(2 * distance, 1))
        braking = ca.fmax(braking, closed * needed)
    advised = ca.if_else(braking > falling, -braking, clip((target - speed) / response, -falling, rising))
    driver = block.parameters(Driver(), prefix="driver_")
    layer.drive(ca.fmin(advised, driver.acceleration - braking_for(driver, speed, sensed.gap, sensed.lead_speed)))
    return block


def adaptive_cruise(parameter_set: VehicleName = "car") -> Controller:
    """Linear in the gap, in the speed of the car ahead, and in what a preview says that will gain in 2.5 and 5 s."""
    block = Controller("adaptive_cruise", "Adaptive cruise control, which can use a preview", sample_time=0.2)
    layer = SafetyLayer(block, reduced_body(parameter_set))
    sensed, speed = layer.sensed, layer.sensed.speed
    standing_gap = block.parameter("standing_gap", "m", "Gap at rest", 5.0, minimum=0.0)
    time_gap = block.parameter("time_gap", "s", "Time gap to the car ahead", 2.0, minimum=0.0)
    gap_gain = block.parameter("gap_gain", "1/s2", "On the gap's error", 0.1, minimum=0.0)
    speed_gain = block.parameter("speed_gain", "1/s", "On the difference in speed", 0.3, minimum=0.0)
    near_gain = block.parameter("near_gain", "1/s", "On the lead's change of speed in 2.5 s", 0.0)
    far_gain = block.parameter("far_gain", "1/s", "On its change of speed in 5 s", 0.1)
    near, far = ca.vertsplit(LeadPreview.declared(block, sensed.lead_speed).change(ca.MX(ca.DM([2.5, 5.0]))))
    error = sensed.gap - standing_gap - time_gap * speed
    layer.drive(gap_gain * error + speed_gain * (sensed.lead_speed - speed) + near_gain * near + far_gain * far)
    return block
