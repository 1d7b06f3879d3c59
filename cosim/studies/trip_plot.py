"""The plot of a planned trip: the road against distance, and each stop against time."""

from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evcosim.fmus.units import ZERO_CELSIUS
from evcosim.plants.profiles import Array, Route
from evcosim.results.panels import COLOURS

_LOADS = {"heater_power": "pack heater", "heat_pump_power": "heat pump", "ac_power": "A/C"}


class _Itinerary(NamedTuple):
    route: Route
    kpis: dict[str, float]
    stops: list[dict[str, Any]]
    signals: dict[str, Array]


def draw_trip(route: Route, kpis: dict[str, float], stops: list[dict[str, Any]], signals: dict[str, Array]) -> Figure:
    itinerary = _Itinerary(route, kpis, stops, signals)
    km = signals["distance"] / 1e3
    with mpl.rc_context({"text.parse_math": False, "axes.formatter.useoffset": False, "font.size": 9}):
        figure = Figure(figsize=(9.0, 10.2 if stops else 8.2), dpi=100, layout="constrained")
        figure.suptitle(_heading(itinerary), x=0.01, ha="left", fontsize=12, fontweight="bold")
        panels = figure.subplots(5 if stops else 4)
        charge, temperature, heating, speed = panels[:4]
        charge.plot(km, 100 * signals["soc"], color=COLOURS[0])
        charge.set_ylim(0, 100)
        temperature.plot(km, signals["battery_temperature"] - ZERO_CELSIUS, color=COLOURS[0])
        on_road = np.append(np.diff(km) > 0, True)
        for (name, label), colour in zip(_LOADS.items(), COLOURS[1:], strict=False):
            heating.stairs(signals[name][on_road][:-1] / 1e3, km[on_road], baseline=None, label=label, color=colour)
        heating.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)
        titles = ("State of charge; chargers that are passed by are dotted", "Pack temperature", "Heating on the road")
        speed.stairs(3.6 * signals["speed"][on_road][:-1], km[on_road], baseline=None, color=COLOURS[0])
        for axes, title, unit in zip(panels, (*titles, "Mean speed"), ("%", "°C", "kW", "km/h"), strict=False):
            _mark_chargers(axes, itinerary)
            _style_axes(axes, title, "distance [km]", unit)
        if stops:
            _draw_sessions(panels[4], itinerary)
    return figure


def _heading(itinerary: _Itinerary) -> str:
    hours, minutes = divmod(round(itinerary.kpis["trip_time_s"] / 60), 60)
    count = len(itinerary.stops)
    stops = {0: "no stop", 1: "1 stop"}.get(count, f"{count} stops")
    return f"{itinerary.route.name}: {itinerary.kpis['distance_km']:.0f} km in {hours} h {minutes:02d} min, {stops}"


def _mark_chargers(axes: Axes, itinerary: _Itinerary) -> None:
    used = {stop["position_km"] for stop in itinerary.stops}
    for charger in itinerary.route.chargers:
        km = charger.position / 1e3
        axes.axvline(km, color="#888888", linewidth=0.8, linestyle="-" if km in used else ":", zorder=1)


def _draw_sessions(axes: Axes, itinerary: _Itinerary) -> None:
    minutes, power = itinerary.signals["time"] / 60, itinerary.signals["grid_power"] / 1e3
    for index, stop in enumerate(itinerary.stops):
        since = minutes - stop["arrival_min"]
        nodes = np.flatnonzero((since > -1e-6) & (since < stop["charge_time_min"] + 1e-6))
        look: dict[str, Any] = {"color": COLOURS[index % len(COLOURS)], "label": f"{stop['position_km']:.0f} km"}
        axes.stairs(power[nodes[:-1]], since[nodes], **look)
    if len(itinerary.stops) <= len(COLOURS):
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        axes.legend(ncols=len(COLOURS), frameon=False, columnspacing=1, handlelength=1, **place)
    _style_axes(axes, "Charger", "time at the stop [min]", "kW")


def _style_axes(axes: Axes, title: str, x_label: str, y_label: str) -> None:
    axes.set_title(title, loc="left", fontsize=10)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.margins(x=0)
    axes.grid(axis="y", alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
