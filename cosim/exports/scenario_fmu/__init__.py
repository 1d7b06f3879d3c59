"""A whole scenario as one FMU: its blocks, sources and disturbances, and the master's own loop."""

from evcosim.exports.scenario_fmu.export import export_scenario_fmu, names_a_scenario

__all__ = ["export_scenario_fmu", "names_a_scenario"]
