"""Our own solver, as C89 that is sized and specialised for one problem. docs/solver.md has the algorithm."""

from importlib.resources import files

import casadi as ca
import jinja2

from evcosim.controllers.solvers.embedded.graph import c_number
from evcosim.controllers.solvers.embedded.kernels import Kernels
from evcosim.controllers.solvers.embedded.rows import Kind
from evcosim.controllers.solvers.interface import Solver
from evcosim.fmus.codegen import memo
from evcosim.fmus.routine import CCode, CRoutine

_ALGORITHM = (
    "evocp_newton.h",
    "evocp_active_set_qp.h",
    "evocp_sqp.h",
    "evocp_slacks.h",
    "evocp_starts.h",
    "evocp_filter.h",
    "evocp_interior_point.h",
    "evocp_solve.h",
)
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__name__, "c"),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters["c_number"] = c_number


class EmbeddedSolver(Solver, CRoutine):
    sliced = False
    """Whether it also offers `<prefix>_run_slice`, to a routine that embeds it."""

    def c_code(self, prefix: str) -> CCode:
        with ca.global_pickle_context():  # a problem holds no parameter's value, so another vehicle finds this code
            return CCode(memo.memoized(("solver", prefix, self), lambda: self._files(prefix)))

    def _files(self, prefix: str) -> dict[str, str]:
        algorithm = (*_ALGORITHM, "evocp_slices.h") if self.sliced else _ALGORITHM
        kernels = Kernels(self.problem, exact_hessian=self.method.hessian == "exact")
        rows = kernels.model.rows
        context = {
            "prefix": prefix,
            "solver": self,
            "kernels": kernels,
            "rows": rows,
            "unknowns": [*self.problem.states, *self.problem.controls],
            "slots": max((row.end for row in rows), default=1),
            "elastic_slots": max((row.end for row in rows if row.kind != Kind.BOUND), default=1),
            "algorithm": algorithm,
        }
        generated = {f"{prefix}.{end}": _TEMPLATES.get_template(f"solver.{end}.j2").render(context) for end in "hc"}
        headers = ["evocp_rows.h", *(part for part in kernels.program.parts if isinstance(part, str)), *algorithm]
        return generated | {name: (files(__name__) / "c" / name).read_text("utf-8") for name in headers}
