"""What `evcosim list` shows, as plain data."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from evcosim import readers
from evcosim.fmus.errors import InputError, unknown
from evcosim.fmus.variables import Variable
from evcosim.loading import c_blocks, factories
from evcosim.loading.documents import FOLDER_SCENARIO, built_in_scenarios
from evcosim.loading.scenario import list_scenarios, load_scenario
from evcosim.plants.vehicles import built_in_vehicles, vehicle_named

if TYPE_CHECKING:
    from evcosim.controllers.solvers import Ocp


def contents() -> dict[str, Any]:
    """The built-in scenarios, blocks, vehicles, cycles and routes."""
    from evcosim.loading.catalogue import built_in_blocks

    return {
        "scenarios": {
            name: {"description": scenario.description, "variants": list(scenario.variants)}
            for name, scenario in list_scenarios().items()
        },
        "blocks": {name: {"description": factory().description} for name, factory in built_in_blocks().items()},
        "vehicles": {name: {"description": vehicle_named(name).description} for name in built_in_vehicles()},
        "cycles": list(readers.built_in_cycles()),
        "routes": list(readers.built_in_routes()),
    }


def describe(name: str) -> dict[str, Any]:
    """A scenario's variants, parameters and KPIs; or a block's options, ports and parameters."""
    if c_blocks.describes_c(name):
        return _c_block(name)
    if name in built_in_scenarios() or name.lower().endswith(".toml") or Path(name, FOLDER_SCENARIO).is_file():
        return _scenario(name)
    from evcosim.loading.catalogue import built_in_blocks

    if factories.is_fmu(name):
        raise InputError(f"`evcosim inspect {name}` describes an FMU")
    if name not in built_in_blocks() and ".py" not in name.lower():
        raise InputError(unknown("scenario or block", name, [*built_in_scenarios(), *built_in_blocks()]))
    return _block(name)


def _scenario(name: str) -> dict[str, Any]:
    scenario = load_scenario(name)
    spec, values = scenario.spec(), scenario.parameters()
    descriptions = {variant: each.description for variant, each in scenario.specs.items()}
    return {
        "description": scenario.description,
        "variants": {
            key: {"description": "" if text == scenario.description else text} for key, text in descriptions.items()
        },
        "parameters": {
            key: {"value": values[key], "description": parameter.description, "choices": parameter.choices}
            for key, parameter in spec.parameters.items()
        },
        "blocks": {key: {"description": block.use} for key, block in spec.blocks.items()},
        "kpis": list(dict.fromkeys([*spec.kpis, "solver_failures"])),
        "requirements": {key: {"description": each.describe(key)} for key, each in spec.requirements.items()},
        "uncertain": {key: {"description": str(each)} for key, each in spec.uncertain.items()},
    }


def _block(use: str) -> dict[str, Any]:
    block, problems = factories.block_and_problems(use)
    model = block.model()
    options = {name: {"value": value} for name, value in factories.options_of(use).defaults.items()}
    if problems:
        text = (
            "file.py:function, which adds to the problem. ocp['name'] is any name below, or a parameter of the problem"
        )
        options.setdefault(factories.EXTEND, {"value": None, "description": text})
    return {
        "description": model.description,
        "options": options,
        "inputs": {variable.name: _variable(variable, True) for variable in model.inputs},
        "outputs": {variable.name: _variable(variable, False) for variable in model.outputs},
        "parameters": {variable.name: _variable(variable, True) for variable in model.parameters},
        **{title: names for ocp in problems for title, names in _problem(ocp, len(problems) > 1).items()},
    }


def _c_block(use: str) -> dict[str, Any]:
    code, fmu = c_blocks.read_code(use), c_blocks.c_block_fmu(use)
    descriptions = {port.name: port.description for port in code.ports}

    def described(name: str, with_value: bool) -> dict[str, Any]:
        variables = [fmu.variables[element] for element in fmu.elements(name)]
        size = None if name in fmu.variables else len(variables)
        value = [each.start for each in variables] if size else variables[0].start
        entry = {"unit": variables[0].unit_name, "size": size, "description": descriptions.get(name, "")}
        return entry | {"value": value} if with_value else entry

    return {"description": code.description} | {
        f"{kind}s": {name: described(name, kind != "output") for name in fmu.names(kind)}
        for kind in ("input", "output", "parameter")
    }


def _problem(ocp: "Ocp", is_one_of_several: bool) -> dict[str, Any]:
    from evcosim.controllers.solvers.ocp import names_of

    def described(name: str) -> dict[str, Any]:
        unit, description = ocp.descriptions.get(name, ("", ""))
        return {"unit": unit, "size": ocp[name].numel() if ocp[name].numel() > 1 else None, "description": description}

    names, both = names_of(ocp), (ocp.stage, ocp.terminal)
    sections: dict[str, Any] = {kind: {name: described(name) for name in names[kind]} for kind in names}
    sections["parameters"] = names["parameters"]
    costs = (name for terms in both for name in (*terms.cost_names.values(), *terms.square_names.values()))
    sections["costs"] = list(dict.fromkeys(costs))
    sections["constraints"] = list(dict.fromkeys(c.name for terms in both for c in terms.constraints if c.name))
    prefix = f"problem {ocp.name}" if is_one_of_several else "problem"
    return {f"{prefix}: {kind}": entries for kind, entries in sections.items()}


def _variable(variable: Variable, with_value: bool) -> dict[str, Any]:
    value = list(variable.start) if variable.size else variable.start[0]
    described = {"unit": variable.unit, "size": variable.size, "description": variable.description}
    return described | {"value": value} if with_value else described
