"""The sentence in which an export says where its values came from."""

import textwrap
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

from evcosim.fmus.fmi.description import tool_name
from evcosim.loading import calibration, vehicles
from evcosim.loading.factories import options_of, takes_vehicle
from evcosim.loading.scenario import Scenario
from evcosim.system.resolved import System

_MAX_SETTINGS_TEXT = 300


def vehicle_of(use: str | None, options: Mapping[str, Any]) -> str | None:
    """The name of the vehicle that a block was made for, if it takes one."""
    if not (use and takes_vehicle(use)):
        return None
    vehicle = options.get(vehicles.OPTION) or options_of(use).defaults[vehicles.OPTION]
    return vehicles.load_vehicle(vehicle).name if vehicle else None


def provenance(source: str | None, vehicle: str | None, settings: Mapping[str, Any]) -> str:
    """It names files without their folders, which are of the exporting machine."""
    details = [f"vehicle {vehicle}"] if vehicle else []
    if file := settings.get(calibration.SETTING):
        details.append(f"calibration {PureWindowsPath(file).name}")
    others = [
        f"{key}={PureWindowsPath(value).name if isinstance(value, str) and value[:1] != '=' else value}"
        for key, value in settings.items()
        if key not in (vehicles.SETTING, calibration.SETTING, vehicles.OPTION)
    ]
    if others:
        details.append(f"settings {textwrap.shorten(', '.join(others), _MAX_SETTINGS_TEXT)}")
    return "; ".join([f"Exported by {tool_name()} from {source or 'no scenario'}", *details]) + "."


def with_provenance(description: str, sentence: str) -> str:
    """A block's description stands in its header, its FMU, its mask and its calibration files."""
    return f"{description.rstrip().removesuffix('.')}. {sentence}"


def provenance_in(scenario: Scenario, system: System, block: str | None = None) -> str:
    """Of one block of a system, or of all of it."""
    names = {name: vehicle_of(member.use, member.options) for name, member in system.blocks.items()}
    vehicle = names.get(block or "") or ", ".join(dict.fromkeys(filter(None, names.values())))
    if not vehicle and (named := scenario.nominal(vehicles.SETTING, system.variant, system.settings)):
        vehicle = PureWindowsPath(named).stem
    source = f"the scenario {scenario.path.name}, variant {system.variant}" + (f", block {block}" if block else "")
    return provenance(source, vehicle, system.settings)
