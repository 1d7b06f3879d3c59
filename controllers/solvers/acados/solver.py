"""acados as a C routine."""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca

from evcosim.controllers.solvers.acados.formulation import Node, elastic, model_of, nodes_of, structure_of
from evcosim.controllers.solvers.acados.installation import Installation, arguments_of, find_acados
from evcosim.controllers.solvers.interface import Method, Solver
from evcosim.controllers.solvers.nlp import price_of
from evcosim.controllers.solvers.problem import Problem, column
from evcosim.controllers.solvers.trajectory import guess_functions
from evcosim.fmus.codegen.cache import cached, digest
from evcosim.fmus.codegen.compiler import stamps
from evcosim.fmus.codegen.templating import render
from evcosim.fmus.controller import Status
from evcosim.fmus.errors import InputError, RunError
from evcosim.fmus.routine import CCode, CRoutine
from evcosim.fmus.variables import Expr

_HERE = Path(__file__).parent
_MAX_ITERATIONS = 500  # acados sizes its statistics by this when it is created
_FAR = 1e4  # for a missing bound, where acados has no infinity; a larger one costs iterations
_STAGES_PER_BLOCK = 5
_SQP: dict[str, Any] = {"nlp_solver_type": "SQP"}
_RTI: dict[str, Any] = {"nlp_solver_type": "SQP_RTI", "globalization": "FIXED_STEP", "nlp_solver_max_iter": 1}
_CAUTIOUS = {"globalization": "MERIT_BACKTRACKING", "levenberg_marquardt": 1e-3}


@dataclass(frozen=True)
class _Field:
    """Numbers that the wrapper hands to acados, from `offset` in the result of a node's function."""

    name: str
    offset: int
    is_penalty: bool
    varies: bool


class AcadosSolver(Solver, CRoutine):
    """`options` are attributes of acados' `solver_options`, which replace those that the method implies.

    Without them, a failed solve is tried again with soft constraints and a line search.
    """

    outside_library = "acados"
    rescues = False

    def __init__(self, problem: Problem, method: Method, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(problem, method)
        condensed = method.condensed_horizon
        if condensed is not None and condensed < 0:
            raise InputError(f"problem '{problem.name}': condensed_horizon must not be negative, but is {condensed}")
        self.options = _options(problem, method) | dict(options or {})
        self.rescues = options is None
        find_acados()

    def c_code(self, prefix: str) -> CCode:
        acados, problem = find_acados(), self.problem
        options = dict(self.options)
        infinity = acados.infinity or options.get("no_bound", _FAR)
        options.pop("no_bound", None)
        initial = ca.SX.sym("initial", problem.x.numel())
        if options["integrator_type"] == "ERK":
            options |= {"sim_method_num_stages": 4, "sim_method_num_steps": problem.flows[0].substeps}
        forms = {"": (problem, {"sqp": _SQP, "rti": _RTI})}
        if self.rescues:
            forms["elastic_"] = (elastic(problem), {"elastic": _SQP | _CAUTIOUS})
        files: dict[str, str] = {}
        nodes: dict[str, Node] = {}
        for label, (form, solvers) in forms.items():
            own = nodes_of(form, initial, acados.separate_first_stage)
            nodes |= {label + kind: node for kind, node in own.items()}
            specification = {
                "horizon": problem.horizon,
                "model": model_of(form, own, self.method.hessian, options["integrator_type"]).serialize(),
                "structure": structure_of(form, own, infinity),
                "solvers": {f"{prefix}_{kind}": options | changes for kind, changes in solvers.items()},
            }
            files |= _generated(acados, specification)
        files = _sharing_functions({name: _without_openmp(text) for name, text in files.items()}, prefix, "rti", "")
        files = _with_safe_reset(_sharing_functions(files, prefix, "elastic", "dyn_", "cost_"))
        functions, fields = _helpers(problem, nodes, initial, infinity)
        functions = {key: _dense(f"{prefix}_functions_{key}", function) for key, function in functions.items()}
        reset = arguments_of(f"{prefix}_sqp_acados_reset", files[f"acados_solver_{prefix}_sqp.h"])
        values = {
            "prefix": prefix,
            "problem": problem,
            "ports": {**self.inputs, **self.outputs},
            "functions": functions,
            "fields": fields,
            "solvers": [kind for _, solvers in forms.values() for kind in solvers],
            "statuses": Status,
            "most_iterations": options["nlp_solver_max_iter"],
            "most_multipliers": 4 * max(len(n.states) + len(n.controls) + len(n.general) for n in nodes.values()),
            "exact_hessian": self.method.hessian == "exact",
            "reset_arguments": ", ".join(["1"] + ["0"] * (reset.count(",") - 1)),
            "takes": acados.takes,
        }
        files |= {f"{prefix}{suffix}": render(_HERE, f"wrapper{suffix}", **values) for suffix in (".h", ".c")}
        files |= _c_functions(f"{prefix}_functions", functions)
        return CCode(files, acados.include_dirs, acados.libraries, allocates=True)


def _options(problem: Problem, method: Method) -> dict[str, Any]:
    condensed = method.condensed_horizon
    if condensed is None:
        condensed = max(1, problem.horizon // _STAGES_PER_BLOCK)
    exact = method.hessian == "exact"
    general = problem.stage_cost.general + problem.terminal_cost.general
    convex = not exact and ca.is_linear(general, ca.vertcat(problem.x, problem.u))
    options = {
        "tf": float(problem.horizon),  # acados scales each stage's cost by its length
        "integrator_type": "DISCRETE",
        "hessian_approx": "EXACT" if exact else "GAUSS_NEWTON",
        "regularize_method": "NO_REGULARIZE" if convex else "MIRROR",
        "qp_solver": "PARTIAL_CONDENSING_HPIPM" if condensed else "FULL_CONDENSING_HPIPM",
        "qp_solver_iter_max": 100,
        "nlp_solver_max_iter": _MAX_ITERATIONS,
    }
    return options | ({"qp_solver_cond_N": min(condensed, problem.horizon)} if condensed else {})


def _helpers(
    problem: Problem, nodes: Mapping[str, Node], initial: Expr, infinity: float
) -> tuple[dict[str, ca.Function], dict[str, list[_Field]]]:
    """The functions that the wrapper calls, and what lies where in the result of each kind of node's."""
    x, u, p, q = problem.x, problem.u, problem.p, problem.q
    functions = guess_functions(problem)
    costs = {
        "stage_cost": problem.stage_cost.total + price_of(problem.path_limits),
        "state_cost": price_of(problem.state_limits),
        "terminal_cost": problem.terminal_cost.total + price_of(problem.terminal_limits),
    }
    functions |= {name: ca.Function(name, [x, u, p, q], [cost]) for name, cost in costs.items()}
    fields: dict[str, list[_Field]] = {}
    for kind, node in nodes.items():
        penalties = node.penalties()
        numbers = node.bounds(infinity) | penalties
        functions[f"{kind}_node"] = ca.Function("node", [initial, p, q], [column(list(numbers.values()))])
        fields[kind], offset = [], 0
        for name, value in numbers.items():
            fields[kind].append(_Field(name, offset, name in penalties, not value.is_constant()))
            offset += value.numel()
    return functions, fields


def _sharing_functions(files: Mapping[str, str], prefix: str, kind: str, *groups: str) -> dict[str, str]:
    """Each solver is generated with its model functions, each in a file of its name. Let one use the SQP solver's."""
    own = f"{prefix}_{kind}_"
    twins = [name for name in files if name.startswith(tuple(own + group for group in groups)) and name.endswith(".c")]
    if not twins:
        return dict(files)
    function = re.compile(rf"\b{own}(?={'|'.join(name.removeprefix(own).removesuffix('.c') for name in twins)})")
    return {name: function.sub(f"{prefix}_sqp_", text) for name, text in files.items() if name not in twins}


def _with_safe_reset(files: Mapping[str, str]) -> dict[str, str]:
    """acados clears two multipliers for each constraint from a buffer with room for one, and so reads past its end."""
    buffer = re.compile(r"(double\s*\*\s*buffer = calloc\()(NX[^,]*),")
    return {name: buffer.sub(r"\g<1>2 * (\2),", text) for name, text in files.items()}


def _without_openmp(text: str) -> str:
    """acados 0.4.5 needs it in any case, for batch functions that nothing here calls."""
    text = re.sub(r"(?m)^\s*(#include <omp\.h>|#pragma omp .*)$", "", text)
    return text.replace("omp_get_num_threads()", "1").replace("omp_set_num_threads(", "(void)(")


def _dense(name: str, function: ca.Function) -> ca.Function:
    arguments = function.sx_in()
    return ca.Function(name, arguments, [ca.densify(result) for result in function.call(arguments)])


def _c_functions(name: str, functions: Mapping[str, ca.Function]) -> dict[str, str]:
    generator = ca.CodeGenerator(name, {"casadi_int": "int", "with_export": False})
    for function in functions.values():
        generator.add(function)
    return {f"{name}.c": generator.dump()}


def _generated(acados: Installation, specification: Mapping[str, Any]) -> dict[str, str]:
    text = json.dumps(specification)
    script = _HERE / "generate.py"
    version = stamps([*acados.libraries, *sorted(acados.template.glob("*.py"))])
    key = digest(text, version, ca.__version__, script.read_bytes())

    def build(target: Path) -> None:
        with tempfile.TemporaryDirectory(prefix="evcosim-") as scratch:
            Path(scratch, "problem.json").write_text(text, encoding="utf-8")
            done = subprocess.run(
                [sys.executable, "-P", str(script), "problem.json"],
                cwd=scratch,
                env=acados.environment(),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
            )
            if done.returncode:
                cause = "\n".join(done.stdout.strip().splitlines()[-3:])
                raise RunError(f"the acados in {acados.root} could not generate the solver:\n{cause}")
            target.write_text(json.dumps(_sources(Path(scratch))), encoding="utf-8")

    return json.loads(cached("acados-solvers", key, "sources.json", build).read_text(encoding="utf-8"))


def _sources(folder: Path) -> dict[str, str]:
    """The solvers' C files, in one flat folder and without acados' example programs."""
    paths = [path for path in sorted(folder.rglob("*.[ch]")) if not path.name.startswith(("main_", "acados_sim_"))]
    names = "|".join(re.escape(path.name) for path in paths)
    nested = re.compile(rf'#include "\w+/({names})"')
    return {path.name: nested.sub(r'#include "\1"', path.read_text(encoding="utf-8")) for path in paths}
