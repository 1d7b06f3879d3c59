"""A stand-in for Simulink's engine, over the mock SimStruct in tests/fmus/simulink/c."""

import ctypes
import math
from enum import IntEnum

import numpy as np

from evcosim.fmus.codegen.compiler import shared_library
from evcosim.fmus.fmi.fmu import BINARY_FLAGS
from evcosim.fmus.simulink.sfunction import sfunction_source
from support import ROOT

MOCK = {name: (ROOT / "tests/fmus/simulink/c" / name).read_text() for name in ("simstruc.h", "mock_simulink.h")}
CALLBACKS = "SIZES SAMPLE_TIMES START CONDITIONS OUTPUTS UPDATE DERIVATIVES TERMINATE WORK_WIDTHS CHECK PROCESS"
Call = IntEnum("Call", {name: 2**i for i, name in enumerate(CALLBACKS.split())})
TRIGGERED = -1.0  # the sample time that a block inherits in a triggered or function-call subsystem
GUARD = 8  # doubles behind each buffer, which must stay as they are


def fields(kind, names):
    return [(name, kind) for name in names.split()]


class Array(ctypes.Structure):
    _fields_ = (("values", ctypes.c_void_p), ("count", ctypes.c_size_t), ("is_double", ctypes.c_int))


def _array(values):
    return Array(values.ctypes.data, values.size, values.dtype == float)


class Port(ctypes.Structure):
    _fields_ = (
        ("signal", ctypes.c_void_p),
        ("unit", ctypes.c_char_p),
        *fields(ctypes.c_int, "width feeds_through contiguous connected"),
    )


class SimStruct(ctypes.Structure):
    _fields_ = (
        *fields(ctypes.c_char_p, "error violation unit"),
        ("parameters", ctypes.POINTER(Array)),
        *fields(ctypes.c_void_p, "states derivatives dwork"),
        *fields(ctypes.c_double, "time sample_time offset"),
        *fields(ctypes.c_int, "callback previous major given expected"),
        *fields(ctypes.c_int, "n_states n_inputs n_outputs n_sample_times n_dworks dwork_width n_discrete other"),
        *fields(ctypes.c_int, "mode options inheritance in_references in_for_each n_run_time"),
        *fields(Port * 256, "inputs outputs"),
        ("tunable", ctypes.c_int * 256),
        ("run_time", ctypes.c_void_p * 256),
    )


class SimulinkError(Exception):
    """The S-function has set its error status."""


class ViolationError(Exception):
    """The S-function, or the test, has broken a rule of Simulink's."""


def mocked(source):
    """An S-function's text, with the mock in place of the files that MathWorks has it include last."""
    assert source.endswith('#ifdef MATLAB_MEX_FILE\n#include "simulink.c"\n#else\n#include "cg_sfun.h"\n#endif\n')
    return source.replace('"simulink.c"', '"mock_simulink.h"').replace('"cg_sfun.h"', '"mock_simulink.h"')


def mex(sources, edit=lambda source: source, *, generated=False):
    """The S-function as a MEX file, or as it is compiled into generated code."""
    source = ("" if generated else "#define MATLAB_MEX_FILE\n") + mocked(edit(sfunction_source(sources)))
    files = sources.files | MOCK | {f"{sources.name}_sfun.c": source}
    outside = {"include_dirs": sources.include_dirs, "libraries": sources.libraries}
    return shared_library(f"{sources.name}_sfun", files, flags=BINARY_FLAGS, **outside)


def dialog(sources, timing, input_starts=(), **changes):
    """The S-function's parameters: the start values, but for these."""
    values = {variable.name: variable.start for variable in sources.model.parameters} | changes
    return [np.array([timing, *input_starts], float), *(np.array(value, float) for value in values.values())]


class SFunction:
    """One block in a model, taken as far as the simulation loop. `parameters` are those of its dialog.

    `inherits` is the sample time around it. With `editing` it is only asked for its ports, as when a model is opened.
    With `host`, an instance of the MEX file, it runs in code that was generated from that instance.
    """

    def __init__(self, library, parameters, *, unconnected=(), start_time=0.0, inherits=0.0, editing=False, host=None):
        self._call = ctypes.CDLL(str(library)).mock_call
        self._buffers, self._generated = [], host is not None
        self._values = [np.array(value, ndmin=1) for value in parameters]
        arrays = (Array * len(parameters))(*map(_array, self._values))
        self.S = S = SimStruct(parameters=arrays, given=len(parameters), major=1, time=start_time, mode=editing)
        if host:
            self._generate_from(host.S)
        else:
            self.call(Call.SIZES)
            if S.expected != S.given:
                raise SimulinkError(f"it takes {S.expected} parameters, not {S.given}")
            if editing:
                return
            self.call(Call.SAMPLE_TIMES)
            S.sample_time = inherits if S.sample_time == -1 else S.sample_time
            self.call(Call.WORK_WIDTHS)
            self._allocate()
        for index in range(S.n_inputs):
            S.inputs[index].connected = index not in unconnected
        self.start()

    def _generate_from(self, host):
        """Generated code has its memory before the S-function is asked for sizes, and looks at no error until later."""
        S = self.S
        for name in ("n_inputs", "n_outputs", "n_states", "n_dworks", "dwork_width", "n_discrete", "n_sample_times"):
            setattr(S, name, getattr(host, name))
        S.n_dworks += bool(S.n_discrete)
        for ours, theirs in zip([*S.inputs, *S.outputs], [*host.inputs, *host.outputs], strict=True):
            ours.width, ours.feeds_through = theirs.width, theirs.feeds_through
        self._allocate()
        for callback in (Call.SIZES, Call.SAMPLE_TIMES):
            self._call(ctypes.byref(S), int(callback))
        S.sample_time, S.error = host.sample_time, None

    def _allocate(self):
        S = self.S
        self.inputs = self._ports(S.inputs[: S.n_inputs])
        self.outputs = self._ports(S.outputs[: S.n_outputs])
        self.states, self.derivatives, self.dwork = map(self._buffer, (S.n_states, S.n_states, S.dwork_width))
        S.states, S.derivatives, S.dwork = (part.ctypes.data for part in (self.states, self.derivatives, self.dwork))

    def start(self):
        self.call(Call.START)
        self.call(Call.CONDITIONS)

    def tune(self, index, value):
        """Change a dialog parameter in mid-run: as Simulink does, or in generated code as ControlDesk does."""
        if self._generated:
            self._values[index][:] = value
            return
        if not self.S.tunable[index]:
            raise SimulinkError("the parameter is not tunable")
        before, values = _array(self._values[index]), np.array(value, float, ndmin=1)
        self.S.parameters[index] = _array(values)
        try:
            self.call(Call.CHECK)
        except SimulinkError:
            self.S.parameters[index], self.S.error = before, None
            raise
        self._values.append(self._values[index])  # a run-time parameter that is not updated still points there
        self._values[index] = values
        self.call(Call.PROCESS)

    def _buffer(self, size):
        self._buffers.append(np.full(size + GUARD, -7e77))
        return self._buffers[-1][:size]

    def _ports(self, ports):
        signals = self._buffer(sum(port.width for port in ports))
        first = 0
        for port in ports:
            port.signal = signals[first:].ctypes.data
            first += port.width
        return signals

    def call(self, callback, *, major=True):
        self.S.major = major
        self._call(ctypes.byref(self.S), int(callback))
        if self.S.violation:
            raise ViolationError(f"{callback.name}: {self.S.violation.decode()}")
        if self.S.error:
            raise SimulinkError(self.S.error.decode())

    def major_step(self, time, inputs):
        """The outputs at this time. Simulink may reuse an output's memory, so it is spoilt before each call."""
        self.S.time = time
        self.inputs[:] = inputs
        self.outputs[:] = math.nan
        self.call(Call.OUTPUTS)
        shown = self.outputs.copy()
        self.call(Call.UPDATE)
        return shown

    def _rates(self, time, states):
        self.S.time, self.states[:] = time, states
        self.call(Call.OUTPUTS, major=False)
        if self.states.size:
            self.call(Call.DERIVATIVES, major=False)
        return self.derivatives.copy()

    def integrate(self, size):
        """One step of ode4, in minor steps with the inputs held. Returns the outputs at its end."""
        time, x = self.S.time, self.states.copy()
        k1 = self._rates(time, x)
        k2 = self._rates(time + size / 2, x + size / 2 * k1)
        k3 = self._rates(time + size / 2, x + size / 2 * k2)
        k4 = self._rates(time + size, x + size * k3)
        self._rates(time + size, x + size / 6 * (k1 + 2 * k2 + 2 * k3 + k4))
        return self.outputs.copy()

    def terminate(self):
        self.call(Call.TERMINATE)
        assert all((buffer[-GUARD:] == -7e77).all() for buffer in self._buffers), "it wrote beyond a buffer"
