"""The quickest charge that a cell's true limits allow, as a yardstick for the charging map and the controllers."""

import casadi as ca
import numpy as np

import evcosim
from evcosim.plants.battery import heating, pack, spme
from evcosim.plants.battery.electrochemical import cells_in_series
from evcosim.plants.cabin.lumped import cabin_share, heat_demand
from support import ROOT

PACK = ROOT / "tests/released/vehicle-format-1/cell.toml"
_MAX_KELVIN, _CHARGER = 323.15, 150e3


def fast_charge(celsius, vehicle=PACK):
    settings = {"pack_model": "electrochemical", "soc_start": 0.1, "soc_target": 0.8, "time_cost_per_h": 1000}
    return evcosim.run(
        "charging", vehicle=vehicle, settings=settings | {"ambient_c": celsius, "battery_start_c": celsius}
    )


def riding_minutes(vehicle, celsius):
    """From 10 to 80 %, with the anode at 0 V, the voltage at its limit, at most 50 degC and 150 kW.

    It has the heater and heat pump of the scenario `charging`, and takes the best of several thermostats for them.
    """
    cell, body, system = vehicle.electrochemistry, vehicle.part(pack.Pack), vehicle.part(heating.Heating)
    series, ambient = cells_in_series(vehicle), celsius + 273.15
    cells = series * body.capacity / cell.capacity
    demand = cabin_share(vehicle) * float(heat_demand(ambient))
    x, thermostat = ca.SX.sym("x", spme.STATES + 2), ca.SX.sym("thermostat", 2)
    temperature = x[-2]
    model = spme.Spme(cell, ca.vertsplit(x)[:-2], temperature)

    def above(kelvin):
        return 0.5 + 0.5 * ca.tanh(2 * (temperature - kelvin))

    pump = above(thermostat[1]) * heating.heat_pump_limit(system, temperature, demand)
    cabin = heating.cabin_heater_power(system, temperature, pump, demand)
    heater = (1 - above(thermostat[0])) * (system.heater_max - cabin)
    left = (_CHARGER - heater - cabin - pump - system.auxiliary_power) / cells
    current = ca.fmin(
        -model.current_at_anode_potential(0), -model.current_at_voltage(vehicle["pack.voltage_max_v"] / series)
    )
    current = ca.fmin(current, spme.newton(lambda i: i * model.voltage(-i) - left, lambda i: model.voltage(-i), 0, 6))
    current *= ca.fmin(1, ca.fmax(0.01, 0.5 + 2 * (_MAX_KELVIN - temperature)))
    heat = cells * (current * (model.voltage(-current) - model.surface_voltage) + model.reversible_heat(-current))
    heat += heating.heat_into_pack(system, temperature, heater, pump) - pack.ambient_loss(body, temperature, ambient)
    per_soc = ca.vertcat(*model.rates(-current), heat / body.heat_capacity, 1) * cell.capacity / current
    problem = {"x": x, "p": thermostat, "ode": ca.cse(per_soc)}
    charge = ca.integrator("riding", "cvodes", problem, 0.1, 0.8, {"reltol": 1e-5, "max_num_steps": 50_000})
    start = [*spme.at_rest(cell, 0.1), ambient, 0]
    thermostats = [(off, on) for off in (-50, 20, 30, 38, 45) for on in (-50, 35)]
    return min(float(charge(x0=start, p=np.add(each, 273.15))["xf"][-1]) for each in thermostats) / 60
