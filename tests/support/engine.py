"""A stand-in for Simulink's fixed-step engine, which knows only a drawing and the files that the drawing names.

As MathWorks describes it: at each major step it calls the outputs of the blocks that have a sample hit, sorted by
feedthrough, then their updates; then ode4 takes minor steps, in which only continuous blocks act.
"""

import ctypes
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from evcosim.fmus.codegen.compiler import shared_library
from evcosim.fmus.fmi.fmu import BINARY_FLAGS
from support.drawings import DrawingError, Flat, propagate, sorted_by_feedthrough
from support.fmu_blocks import FmuBlock
from support.simulink import MOCK, SFunction, SimulinkError, ViolationError, mocked

LOOP = (Path(__file__).parent / "engine.c").read_text()
FUNCTIONS = {"min": "fmin", "max": "fmax", "mod": "modulo"}


@dataclass
class Outcome:
    logs: dict
    """For each name, the times and a row of values for each."""
    last: dict
    """The logged signals at the last step, whether or not that is a hit of their sample time."""
    end: float
    warnings: list
    """The assertions that failed."""


def _compiled(block):
    sources = [Path(file) for file in block.more["mex"]["sources"]]
    files = {file.name: file.read_text() for file in (*sources, *sources[0].parent.glob("*.h"))}
    files[sources[0].name] = "#define MATLAB_MEX_FILE\n" + mocked(files[sources[0].name])
    return shared_library(block.parameters["FunctionName"], files | MOCK, flags=BINARY_FLAGS)


class Engine:
    """Making one is Simulink's "update diagram", and raises DrawingError where that would fail."""

    def __init__(self, model):
        settings = model.parameters
        assert (settings["SingleTaskRateTransMsg"], settings["AutoInsertRateTranBlk"]) == ("none", "off")
        assert (settings["SolverType"], settings["Solver"], settings["EnableMultiTasking"]) == (
            "Fixed-step",
            "ode4",
            "off",
        )
        self.step = float(settings["FixedStep"])
        self.start = float(settings["StartTime"])
        self.steps = math.floor((float(settings["StopTime"]) - self.start) / self.step + 1e-6)
        self.flat = Flat(model)
        self.sfunctions, self.fmus = {}, {}
        for node in self.flat.nodes:
            if node.type == "S-Function":
                self._start_sfunction(node)
            elif node.type == "FMU":
                self.fmus[node] = FmuBlock(node, self.start, self.step)
            elif node.type == "Memory":
                node.period = self.step
            elif "SampleTime" in node.drawn.values:
                node.period = node.value("SampleTime")[0]
        self.order = sorted_by_feedthrough(self.flat.nodes)
        propagate(self.order)
        for node in self.order:
            if node.period == -1 and any(sender.period == 0 for sender, _ in node.inputs):
                node.period = 0
            self._every(node.period, node.path)
        for node in self.order:
            if node.type == "UnitDelay" and not math.isclose(self._rate(node.inputs[0][0]) or node.period, node.period):
                raise DrawingError(f"{node.path} is a Unit Delay between different rates")

    def _rate(self, node):
        """A block's sample time, or the fastest that it inherits: None if it is constant, and -1 if continuous."""
        if node.period != -1:
            return None if node.period == math.inf else node.period or -1
        return min(filter(None, (self._rate(sender) for sender, _ in node.inputs)), default=None)

    def _start_sfunction(self, node):
        library = _compiled(node.drawn)
        block = SFunction(
            library, [np.ravel(value) for value in node.drawn.values["Parameters"]], start_time=self.start
        )
        self.sfunctions[node], S = (block, ctypes.CDLL(str(library)).mock_call), block.S
        assert [S.n_inputs, S.n_outputs] == node.drawn.ports
        node.takes = [(port.width, "double") for port in S.inputs[: S.n_inputs]]
        node.feedthrough = [bool(port.feeds_through) for port in S.inputs[: S.n_inputs]]
        node.widths, node.types = [port.width for port in S.outputs[: S.n_outputs]], ["double"] * S.n_outputs
        node.period = S.sample_time

    def _every(self, period, path):
        """Steps between its hits. A block that inherits discrete rates shows the same if it runs at each step."""
        if period <= 0 or period == math.inf:
            return 1
        if abs(period / self.step - round(period / self.step)) > 1e-9 * period / self.step:
            raise DrawingError(f"the sample time of {path} is no multiple of the fixed step")
        assert abs(math.remainder(self.start, period)) < 1e-9, "its first hit would be after the start"
        return round(period / self.step)

    # The model as C, over one array m

    def _store(self, values):
        self._memory.append(np.ravel(values).astype(float))
        self._size += self._memory[-1].size
        return self._size - self._memory[-1].size

    def _element(self, signal):
        node, port = signal
        return f"m[{self._places[signal]}{' + i' * (node.widths[port] > 1)}]"

    def _parameter(self, node, name):
        values = node.value(name)
        return f"m[{self._store(values)}{' + i' * (len(values) > 1)}]"

    def _formula(self, node):
        """Element i of a block that has no memory."""
        u, text = [self._element(signal) for signal in node.inputs], node.text
        match node.type:
            case "Constant":
                return self._parameter(node, "Value")
            case "Gain" | "Bias":
                return f"{u[0]} {'*' if node.type == 'Gain' else '+'} {self._parameter(node, node.type)}"
            case "Sum" | "Product":
                terms = "".join(f" {sign} {each}" for sign, each in zip(text("Inputs"), u, strict=True))
                return ("0.0" if node.type == "Sum" else "1.0") + terms
            case "Math" | "Trigonometry" | "Rounding" | "MinMax":
                name = text("Function" if node.type == "MinMax" else "Operator")
                return f"{FUNCTIONS.get(name, name)}({', '.join(u)})"
            case "Abs" | "Sqrt" | "UnaryMinus" | "ZeroOrderHold":
                return {"Abs": "fabs", "Sqrt": "sqrt", "UnaryMinus": "-", "ZeroOrderHold": ""}[node.type] + f"({u[0]})"
            case "RelationalOperator":
                return f"{u[0]} {text('Operator').replace('~', '!')} {u[1]}"
            case "Logic":
                return f"!{u[0]}" if text("Operator") == "NOT" else {"AND": "&&", "OR": "||"}[text("Operator")].join(u)
            case "Switch":
                return f"{u[1]} {'!=' if '~' in text('Criteria') else text('Criteria').split()[1]} 0 ? {u[0]} : {u[2]}"
            case "DataTypeConversion":
                whole = {"Nearest": f"floor({u[0]} + 0.5)", "Zero": f"trunc({u[0]})"}[text("RndMeth")]
                return {"double": u[0], "boolean": f"{u[0]} != 0", "single": f"(float){u[0]}"}.get(
                    text("OutDataTypeStr"), whole
                )
            case "DigitalClock":
                return "t"
            case "Selector":
                return f"m[{self._places[node.inputs[0]] - 1} + (int){self._parameter(node, 'Indices')}]"
            case "Lookup_n-D":
                return self._lookup(node, u[0])
            case "FromWorkspace":
                data = node.drawn.values["VariableName"]
                assert (data["time"].size, text("Interpolate"), text("OutputAfterFinalValue")[0]) == (0, "off", "C")
                rows, width = data["signals"]["values"].shape
                assert data["signals"]["dimensions"] == width
                row = f"k / {self._every(node.period, node.path)} % {rows}"
                return f"m[{self._store(data['signals']['values'])} + {row} * {width} + i]"
        raise NotImplementedError(node.type)

    def _lookup(self, node, argument):
        points, table, flat = (
            node.value("BreakpointsForDimension1"),
            node.value("Table"),
            node.text("InterpMethod") == "Flat",
        )
        if len(points) < 2 or len(points) != len(table) or not (np.diff(points) > 0).all():
            raise DrawingError(f"{node.path} needs two or more strictly increasing breakpoints, and a value for each")
        assert node.text("ExtrapMethod") == "Clip"
        return f"look_up(m + {self._store(points)}, m + {self._store(table)}, {len(points)}, {int(flat)}, {argument})"

    def _code(self, node):
        """Its output and its update."""
        if node in self.sfunctions:
            index = list(self.sfunctions).index(node)
            return f"CALL({index}, IN_OUTPUTS);", f"CALL({index}, IN_UPDATE);"
        if node in self.fmus:
            index = list(self.fmus).index(node)
            return f"if (major) fmu({index}, 0, t);", f"fmu({index}, 1, t);"
        each, y = f"for (i = 0; i < {node.widths[0]}; i++)", f"m[{self._places[node, 0]} + i]"
        match node.type:
            case "Stop" | "Assertion":
                test = f"{'!' * (node.type == 'Assertion')}{self._element(node.inputs[0])}"
                stops = node.type == "Stop" or node.text("StopWhenAssertionFail") == "on"
                return f"{each} if ({test}) {y} = 1, stop |= {int(stops)};", ""
            case "Mux":
                firsts = np.cumsum([self._places[node, 0], *(sender.widths[port] for sender, port in node.inputs)])
                parts = zip(firsts, np.diff(firsts), node.inputs, strict=False)
                return "".join(f"for (i = 0; i < {n}; i++) m[{at} + i] = {self._element(s)};" for at, n, s in parts), ""
            case "Delay" if len(node.inputs) == 2:
                length, (u, d) = int(node.value("DelayLengthUpperLimit")[0]) + 1, map(self._element, node.inputs)
                first = self._store(np.broadcast_to(node.value("InitialCondition"), (length, node.widths[0])))
                hits = f"k / {self._every(node.period, node.path)} + {length}"
                newest, wanted = (
                    f"m[{first} + ({hits} - {age}) % {length} * {node.widths[0]} + i]"
                    for age in (0, f"(int)fmin(fmax({d}, 0), {length - 1})")
                )
                return f"{each} {newest} = {u}, {y} = {wanted};", ""
            case "UnitDelay" | "Delay" | "Memory":
                length = int(node.value("DelayLength")[0]) if node.type == "Delay" else 1
                first = self._store(np.broadcast_to(node.value("InitialCondition"), (length, node.widths[0])))
                slot = f"m[{first} + k / {self._every(node.period, node.path)} % {length} * {node.widths[0]} + i]"
                assert node.period > 0
                return f"{each} {y} = {slot};", f"{each} {slot} = {self._element(node.inputs[0])};"
        return f"{each} {y} = {self._formula(node)};", ""

    def _source(self):
        outputs, updates, logging, self._logs = [], [], [], {}
        for node in self.order:
            hit = f"k % {self._every(node.period, node.path)} == 0"
            output, update = self._code(node)
            minor = node.period == 0 and node.type not in ("Stop", "Assertion")
            outputs.append(f"if ({'1' if minor else f'major && {hit}'}) {{ {output} }}")
            updates.append(f"if ({hit}) {{ {update} }}" if update else "")
        for name, (signal, period) in self.flat.logs.items():
            every, width = self._every(period, name), signal[0].widths[signal[1]]
            first = self._store(np.zeros((self.steps // every + 1) * width))
            self._logs[name] = first, every, width, signal
            row = f"m[{first} + k / {every} * {width} + i]"
            logging.append(f"if (k % {every} == 0) for (i = 0; i < {width}; i++) {row} = {self._element(signal)};")
        return LOOP.replace("OUTPUTS_HERE", "\n".join(outputs)).replace("UPDATES_HERE", "\n".join(logging + updates))

    def run(self):
        self._memory, self._size = [], 0
        self._places = {
            (node, port): self._store(np.zeros(width)) for node in self.order for port, width in enumerate(node.widths)
        }
        library = shared_library(
            "engine", MOCK | {"engine.c": self._source()}, flags=[*BINARY_FLAGS, "-O0", "-fno-sanitize=all"]
        )
        memory, failures = np.concatenate(self._memory), []
        for node, (block, _) in self.sfunctions.items():
            for ports, signals in (
                (block.S.inputs, node.inputs),
                (block.S.outputs, [(node, i) for i in range(len(node.widths))]),
            ):
                for port, signal in zip(ports, signals, strict=False):
                    port.signal = memory[self._places[signal] :].ctypes.data

        @ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_int, ctypes.c_double)
        def call_fmu(index, update, time):
            node, fmu = list(self.fmus.items())[index]
            try:
                inputs = [memory[self._places[sender, port] :][: sender.widths[port]] for sender, port in node.inputs]
                if update:
                    fmu.update(time, inputs)
                else:
                    for port, values in enumerate(fmu.outputs(inputs)):
                        memory[self._places[node, port] :][: len(values)] = values
            except Exception as error:  # it cannot pass through C
                failures.append(error)

        count, blocks = len(self.sfunctions), [block for block, _ in self.sfunctions.values()]
        structs = (ctypes.c_void_p * count)(*(ctypes.addressof(block.S) for block in blocks))
        calls = (ctypes.c_void_p * count)(*(ctypes.cast(call, ctypes.c_void_p) for _, call in self.sfunctions.values()))
        simulate = ctypes.CDLL(str(library)).simulate
        last = simulate(
            memory.ctypes,
            structs,
            calls,
            count,
            call_fmu,
            ctypes.c_double(self.start),
            ctypes.c_double(self.step),
            self.steps,
        )
        for node, (block, _) in self.sfunctions.items():
            if problem := block.S.violation or block.S.error:
                kind = ViolationError if block.S.violation else SimulinkError
                raise kind(f"{node.path} at {block.S.time:g} s: {problem.decode()}")
            block.terminate()
        for fmu in self.fmus.values():
            fmu.close()
        if failures:
            raise failures[0]
        return self._outcome(memory, last)

    def _outcome(self, memory, last):
        logs, finals = {}, {}
        for name, (first, every, width, signal) in self._logs.items():
            rows = last // every + 1
            logs[name] = (
                self.start + np.arange(rows) * every * self.step,
                memory[first : first + rows * width].reshape(rows, width),
            )
            finals[name] = memory[self._places[signal] :][:width]
        failed = [node.path for node in self.order if node.type == "Assertion" and memory[self._places[node, 0]]]
        return Outcome(logs, finals, self.start + last * self.step, failed)
