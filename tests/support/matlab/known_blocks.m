function known = known_blocks()
% The block types that the stubs beside this file accept, by MathWorks' documentation and the defaults in saved models.
% Each has its numbers of inputs and outputs, then its parameters with the default that "built-in/<type>" has:
% a list of the choices, which begins with the default; "=expression" for what Simulink evaluates; or plain text.
% A number of ports may be the name of the parameter that gives it.
persistent table
if isempty(table)
    on = {'on', 'off'};
    off = {'off', 'on'};
    test = {'Inherit: Logical (see Configuration Parameters: Optimization)', 'boolean'};
    processing = {'Inherited', 'Elements as channels (sample based)', 'Columns as channels (frame based)'};
    mapping = {'Inherit', 'Flat', 'Structured'};
    table = {
        'Abs', 1, 1, {}
        'Assertion', 1, 0, {'StopWhenAssertionFail', on}
        'Bias', 1, 1, {'Bias', '=0'}
        'BusCreator', 'Inputs', 1, {'Inputs', '2', 'DisplayOption', {'none', 'signals', 'bar'}}
        'BusSelector', 1, 'OutputSignals', {'OutputSignals', 'signal1,signal2'}
        'Constant', 0, 1, {'Value', '=1', 'SampleTime', '=inf'}
        'DataTypeConversion', 1, 1, {
            'OutDataTypeStr', {'Inherit: Inherit via back propagation', 'double', 'single', 'boolean', ...
                'int8', 'uint8', 'int16', 'uint16', 'int32', 'uint32', 'int64', 'uint64'}, ...
            'RndMeth', {'Zero', 'Ceiling', 'Convergent', 'Floor', 'Nearest', 'Round', 'Simplest'}, ...
            'SaturateOnIntegerOverflow', on}
        'Delay', 1, 1, {'DelayLength', '=2', 'InitialCondition', '=0', 'SampleTime', '=-1', ...
            'InputProcessing', processing([2, 1, 3]), 'UseCircularBuffer', off, ...
            'DelayLengthSource', {'Dialog', 'Input port'}, 'DelayLengthUpperLimit', '=100'}
        'DigitalClock', 0, 1, {'SampleTime', '=1'}
        'FMU', 0, 1, {'FMUName', '', 'FMUSampleTime', '=-1', ...
            'FMUMode', {'CoSimulation', 'ModelExchange'}, 'FMUInputMapping', mapping, 'FMUOutputMapping', mapping}
        'From', 0, 1, {'GotoTag', 'A'}
        'FromWorkspace', 0, 1, {'VariableName', '=simulink_input', 'SampleTime', '=-1', 'Interpolate', on, ...
            'OutputAfterFinalValue', {'Extrapolation', 'Setting to zero', 'Holding final value', 'Cyclic repetition'}}
        'Gain', 1, 1, {'Gain', '=1'}
        'Goto', 1, 0, {'GotoTag', 'A', 'TagVisibility', {'local', 'scoped', 'global'}}
        'Inport', 0, 1, {'Port', '', 'Unit', 'inherit', 'PortDimensions', '-1'}
        'Logic', 'Inputs', 1, {'Operator', {'AND', 'OR', 'NAND', 'NOR', 'XOR', 'NXOR', 'NOT'}, 'Inputs', '2', ...
            'AllPortsSameDT', on, 'OutDataTypeStr', test}
        'Lookup_n-D', 'NumberOfTableDimensions', 1, {'NumberOfTableDimensions', '2', ...
            'BreakpointsForDimension1', '=[10, 22, 31]', 'Table', '=[4 5 6; 16 19 20; 10 18 23]', ...
            'InterpMethod', {'Linear point-slope', 'Flat', 'Nearest', 'Cubic spline'}, ...
            'ExtrapMethod', {'Linear', 'Clip', 'Cubic spline'}, 'UseLastTableValue', off}
        'Math', 1, 1, {'Operator', {'exp', 'log', '10^u', 'log10', 'square', 'pow', 'reciprocal', 'rem', 'mod'}}
        'Memory', 1, 1, {'InitialCondition', '=0', 'InheritSampleTime', off}
        'MinMax', 'Inputs', 1, {'Function', {'min', 'max'}, 'Inputs', '1'}
        'Mux', 'Inputs', 1, {'Inputs', '4', 'DisplayOption', {'none', 'signals', 'bar'}}
        'Note', 0, 0, {'Text', '', 'HorizontalAlignment', {'center', 'left', 'right'}, ...
            'VerticalAlignment', {'middle', 'top', 'cap', 'baseline', 'bottom'}}
        'Outport', 1, 0, {'Port', '', 'Unit', 'inherit'}
        'Product', 'Inputs', 1, {'Inputs', '2'}
        'RelationalOperator', 2, 1, {'Operator', {'>=', '==', '~=', '<', '<=', '>'}, 'OutDataTypeStr', test}
        'Rounding', 1, 1, {'Operator', {'floor', 'ceil', 'round', 'fix'}}
        'S-Function', 1, 1, {'FunctionName', 'system', 'Parameters', '', 'SFunctionModules', ''''''}
        'Selector', 1, 1, {'InputPortWidth', '=3', 'Indices', '=[1 3]', 'IndexMode', {'One-based', 'Zero-based'}}
        'Sqrt', 1, 1, {}
        'Stop', 1, 0, {}
        'SubSystem', 0, 0, {'TreatAsAtomicUnit', off, 'ContentPreviewEnabled', off}
        'Sum', 'Inputs', 1, {'Inputs', '++', 'IconShape', {'rectangular', 'round'}}
        'Switch', 3, 1, {'Criteria', {'u2 >= Threshold', 'u2 > Threshold', 'u2 ~= 0'}}
        'Terminator', 1, 0, {}
        'Trigonometry', 1, 1, {'Operator', {'sin', 'cos', 'tan', 'asin', 'acos', 'atan', 'sinh', 'cosh', 'tanh'}}
        'UnaryMinus', 1, 1, {}
        'UnitDelay', 1, 1, {'InitialCondition', '=0', 'SampleTime', '=1', 'InputProcessing', processing}
        'ZeroOrderHold', 1, 1, {'SampleTime', '=1'}
        };
    common = {'Position', [], 'ShowName', on, 'BackgroundColor', 'white', 'Description', '', ...
        'AttributesFormatString', '', 'Orientation', {'right', 'left', 'up', 'down'}, 'FontSize', '-1'};
    table(:, 4) = cellfun(@(own) [own, common], table(:, 4), 'UniformOutput', false);
    % What is no block, but has parameters too
    table(end + 1, :) = {'block_diagram', 0, 0, {'SolverType', {'Variable-step', 'Fixed-step'}, ...
        'Solver', {'VariableStepAuto', 'FixedStepDiscrete', 'ode1', 'ode2', 'ode3', 'ode4', 'ode45'}, ...
        'FixedStep', 'auto', 'StartTime', '0.0', 'StopTime', '10.0', 'EnableMultiTasking', off, 'SignalLogging', on, ...
        'SignalLoggingName', 'logsout', 'SaveTime', on, 'LimitDataPoints', off, ...
        'AlgebraicLoopMsg', {'warning', 'none', 'error'}, 'UnitsInconsistencyMsg', {'warning', 'none'}, ...
        'AllowAutomaticUnitConversions', on, 'PostLoadFcn', '', 'InitFcn', '', 'Description', '', 'Lock', off, ...
        'EnableLBRepository', off, 'SingleTaskRateTransMsg', {'none', 'warning', 'error'}, ...
        'AutoInsertRateTranBlk', off}};
    table(end + 1, :) = {'port', 0, 0, {'DataLogging', off, 'DataLoggingNameMode', {'SignalName', 'Custom'}, ...
        'DataLoggingName', '', 'DataLoggingSampleTime', '-1'}};
    table(end + 1, :) = {'line', 0, 0, {'Name', ''}};
    for row = 1:size(table, 1)
        pairs = table{row, 4};
        table{row, 4} = cell2struct(pairs(2:2:end), pairs(1:2:end), 2);
    end
end
known = table;
end
