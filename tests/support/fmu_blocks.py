"""The FMU block of the mock engine, over FMPy."""

import shutil

import fmpy
import numpy as np
from fmpy import fmi2, fmi3

from evcosim.master.binary import _partial_wrapper

TYPES = {"Real": "double", "Float64": "double", "Float32": "single", "Integer": "int32"}


def _width(variable):
    return int(np.prod(variable.shape or 1))


def _type(variable):
    return TYPES.get(variable.type, variable.type.lower())


class FmuBlock:
    """In co-simulation it steps in its update, so no input feeds through.

    In Model Exchange the inputs that the outputs depend on do. It then takes one step of ode4 by itself, with its
    inputs held and no events.
    """

    def __init__(self, node, start, solver_step):
        self.folder = fmpy.extract(node.drawn.more["file"])
        description = fmpy.read_model_description(self.folder, validate=False)
        self.arrays = description.fmiVersion != "2.0"
        if not self.arrays:  # the export may have written this description
            fmpy.read_model_description(self.folder, validate=True)
        exchanges = description.coSimulation is None or node.text("FMUMode") == "ModelExchange"
        self.states = description.numberOfContinuousStates if exchanges else None
        self.period = node.period = solver_step if exchanges else node.value("FMUSampleTime")[0]
        variables = description.modelVariables
        self.taken, self.given = ([v for v in variables if v.causality == side] for side in ("input", "output"))
        node.takes = [(_width(v), _type(v)) for v in self.taken]
        node.widths, node.types = list(map(_width, self.given)), list(map(_type, self.given))
        needed = [
            v for each in description.outputs for v in (self.taken if each.dependencies is None else each.dependencies)
        ]
        self.feedthrough = node.feedthrough = [exchanges and v in needed for v in self.taken]
        wrappers = [[fmi2.FMU2Slave, fmi2.FMU2Model], [fmi3.FMU3Slave, fmi3.FMU3Model]]
        identifier = (description.modelExchange if exchanges else description.coSimulation).modelIdentifier
        wrapper = _partial_wrapper(wrappers[self.arrays][exchanges], ())  # the tests' FMUs lack what they do not need
        self.fmu = wrapper(guid=description.guid, unzipDirectory=self.folder, modelIdentifier=identifier)
        self.fmu.instantiate()
        for variable in variables:
            if (value := node.drawn.values.get("Dialog", {}).get(variable.name)) is not None:
                self._set(
                    variable, [value] if isinstance(value, str) else np.broadcast_to(value.ravel(), _width(variable))
                )
        if self.arrays:
            self.fmu.enterInitializationMode(startTime=start)
        else:
            self.fmu.setupExperiment(startTime=start)
            self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()
        if exchanges:
            self.fmu.updateDiscreteStates() if self.arrays else self.fmu.newDiscreteStates()
            self.fmu.enterContinuousTimeMode()

    def _set(self, variable, values):
        kind = variable.type.replace("Enumeration", "Integer")
        exact = kind == "String" or _type(variable) in ("double", "single")
        getattr(self.fmu, f"set{kind}")([variable.valueReference], [x if exact else int(x) for x in values])

    def outputs(self, inputs):
        for variable, values, feeds_through in zip(self.taken, inputs, self.feedthrough, strict=True):
            if feeds_through:
                self._set(variable, values)
        got = [getattr(self.fmu, f"get{v.type}")([v.valueReference], *[_width(v)] * self.arrays) for v in self.given]
        return [
            np.array(values, bool if v.type == "Boolean" else float) for v, values in zip(self.given, got, strict=True)
        ]

    def update(self, time, inputs):
        for variable, values in zip(self.taken, inputs, strict=True):
            self._set(variable, values)
        if self.states is None:
            self.fmu.doStep(time, self.period)
            return
        origin, slopes = self._through(self.fmu.getContinuousStates), [0.0]
        for reach in (0, 0.5, 0.5, 1):
            self._move(time + reach * self.period, origin + reach * self.period * slopes[-1])
            slopes.append(
                self._through(self.fmu.getContinuousStateDerivatives if self.arrays else self.fmu.getDerivatives)
            )
        self._move(time + self.period, origin + self.period / 6 * np.dot([1, 2, 2, 1], slopes[1:]))

    def _through(self, function, values=0.0):
        buffer = np.zeros(self.states) + values
        function(np.ctypeslib.as_ctypes(buffer), self.states)
        return buffer

    def _move(self, time, states):
        self.fmu.setTime(time)
        self._through(self.fmu.setContinuousStates, states)

    def close(self):
        self.fmu.terminate()
        self.fmu.freeInstance()
        shutil.rmtree(self.folder)
