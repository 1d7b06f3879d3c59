"""A scenario's KPIs, stop conditions, requirements and order of stepping, for when its package comes back."""

import re
from typing import Any

import tomli_w

from evcosim.exports.ssp.routing import variable_of
from evcosim.loading.schema import FORMAT, ScenarioSpec
from evcosim.system.expressions import Scope
from evcosim.system.resolved import System
from evcosim.system.terms import Signal

_QUOTED_OR_NAME = re.compile(r"""'[^']*'|"[^"]*"|(?<![\w.])[A-Za-z_][\w.]*(?![\w.(])""")


class Outcome:
    """`sources` are those that it needs, which the generated FMU then shows."""

    def __init__(self, spec: ScenarioSpec, system: System) -> None:
        self._spec, self._system = spec, system
        self._ports: dict[str, str] = {}
        self.sources: dict[str, None] = {}
        self._tables()

    def as_toml(self, wiring: str, ports: dict[str, str]) -> str:
        """`ports` gives each source's output of the generated FMU. That steps last, to prepare the next instant."""
        self._ports = {source: f"{wiring}.{port}" for source, port in ports.items()}
        members = {} if self._system.jacobi else self._system.blocks
        stepping = {name: {"sampled": each.sampled, "sample_time": each.sample_time} for name, each in members.items()}
        return tomli_w.dumps({"format": FORMAT, **self._tables(), "stepping": stepping})

    def _tables(self) -> dict[str, Any]:
        spec, system = self._spec, self._system
        stops = {name: spec.stop[name].given() for name in system.stops}
        requirements = {name: each.model_dump(exclude_none=True) for name, each in system.requirements.items()}
        return {
            "stop": {name: self._with_expressions(table) for name, table in stops.items()},
            "kpis": {name: self._rewritten(spec.kpis[name]) for name in system.kpis if name in spec.kpis},
            "requirements": {name: self._with_expressions(table) for name, table in requirements.items()},
        }

    def _with_expressions(self, table: dict[str, Any]) -> dict[str, Any]:
        return {key: self._rewritten(value) if key in ("when", "signal") else value for key, value in table.items()}

    def _rewritten(self, expression: Any) -> Any:
        """Constants become numbers, and signals get the names that they have in the package."""
        return _QUOTED_OR_NAME.sub(self._replacement, expression) if isinstance(expression, str) else expression

    def _replacement(self, match: re.Match[str]) -> str:
        name = match[0]
        value = None if name in self._system.kpis else Scope(*self._system.names).find(name)
        if isinstance(value, Signal) and name in self._system.sources:
            self.sources[name] = None
            return self._ports.get(name, name)
        if isinstance(value, Signal) and name != "time":
            return f"{name.partition('.')[0]}.{variable_of(self._system, name).name}"
        if isinstance(value, int | float):
            return f"({float(value)!r})"
        return repr(str(value)) if isinstance(value, str) else name
