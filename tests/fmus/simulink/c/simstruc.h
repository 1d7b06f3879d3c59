/* A mock of the part of Simulink's S-function interface that evcosim uses, written from MathWorks' documentation.
 * Each function may be used only in the callbacks where Simulink allows it; any other use is kept as a violation.
 * tests/support/simulink.py is the engine, and mirrors these structs. */
#ifndef SIMSTRUC_H
#define SIMSTRUC_H

#include <stddef.h>

#if S_FUNCTION_LEVEL != 2 || !defined(S_FUNCTION_NAME)
#error "define S_FUNCTION_NAME and S_FUNCTION_LEVEL before including simstruc.h"
#endif

typedef double real_T;
typedef int int_T;
typedef int UnitId;

enum { SS_DOUBLE = 0, INVALID_UNIT_ID = -1 };
enum { SS_PRM_NOT_TUNABLE, SS_PRM_TUNABLE };
enum { SS_SIMMODE_NORMAL, SS_SIMMODE_SIZES_CALL_ONLY };
enum { SS_OPTION_EXCEPTION_FREE_CODE = 1, SS_OPTION_WORKS_WITH_CODE_REUSE = 2, SS_OPTION_DISALLOW_CONSTANT_SAMPLE_TIME = 4 };
enum { USE_DEFAULT_FOR_DISCRETE_INHERITANCE = 1, DISALLOW_SAMPLE_TIME_INHERITANCE };
enum { MDL_START_AND_MDL_PROCESS_PARAMS_OK = 1 };
enum { DISALLOW_SIM_STATE = 1, USE_DEFAULT_SIM_STATE };
#define CONTINUOUS_SAMPLE_TIME 0.0
#define INHERITED_SAMPLE_TIME (-1.0)

/* The callbacks. Generated code has none of the last three. */
enum {
    IN_SIZES = 1,
    IN_SAMPLE_TIMES = 2,
    IN_START = 4,
    IN_CONDITIONS = 8,
    IN_OUTPUTS = 16,
    IN_UPDATE = 32,
    IN_DERIVATIVES = 64,
    IN_TERMINATE = 128,
    IN_WORK_WIDTHS = 256,
    IN_CHECK = 512,
    IN_PROCESS = 1024,
    IN_LOOP = IN_OUTPUTS | IN_UPDATE | IN_DERIVATIVES,
    ALLOCATED = IN_START | IN_CONDITIONS | IN_LOOP | IN_TERMINATE
};

typedef struct {
    double *values;
    size_t count;
    int is_double;
} mxArray;

typedef struct {
    double *signal;
    const char *unit;
    int width, feeds_through, contiguous, connected;
} MockPort;

typedef struct {
    void *data;
} ssParamRec;

typedef struct {
    const char *error, *violation, *unit;
    mxArray *parameters;
    double *states, *derivatives, *dwork;
    double time, sample_time, offset;
    int callback, previous, major, given, expected;
    int n_states, n_inputs, n_outputs, n_sample_times, n_dworks, dwork_width, n_discrete, other;
    int mode, options, inheritance, in_references, in_for_each, n_run_time;
    MockPort inputs[256], outputs[256];
    int tunable[256];
    ssParamRec run_time[256];
} SimStruct;

/* These are in mock_simulink.h. The first two return S and the port. */
SimStruct *mock_check(SimStruct *S, int callbacks, int holds, const char *violation);
MockPort *mock_port(SimStruct *S, int callbacks, MockPort *ports, int count, int index);
void mock_register(SimStruct *S, const char *const *names);

#define ONLY(S, callbacks, name) mock_check(S, callbacks, 1, name " is not allowed in this callback")
#define SIZING(S) ONLY(S, IN_SIZES, "setting a size")
#define INPUT(S, callbacks, i) mock_port(S, callbacks, (S)->inputs, (S)->n_inputs, i)
#define OUTPUT(S, callbacks, i) mock_port(S, callbacks, (S)->outputs, (S)->n_outputs, i)
/* Generated code lists the discrete states as one more DWork vector. Here it is the first, which is the harder case. */
#define OURS(S) ((S)->n_dworks > 1)
#define DWORK(S, callbacks, i) mock_check(S, callbacks, (S)->n_dworks && (i) == OURS(S), "no such DWork vector in this callback")

#define mxGetPr(array) ((array)->values)
#define mxGetNumberOfElements(array) ((array)->count)
#ifdef MATLAB_MEX_FILE /* generated code has few of the mx functions, no units and no run-time parameters */
#define mxIsDouble(array) ((array)->is_double)
#define mxIsComplex(array) 0
#define mxIsSparse(array) 0
#define ssGetSimMode(S) ((S)->mode)
#define ssRegisterUnitFromExpr(S, text, id)                                                                            \
    (mock_check(S, IN_SIZES, (S)->mode == SS_SIMMODE_NORMAL, "a unit is registered while editing")->unit = (text), *(id) = 0)
#define ssSetInputPortUnit(S, i, id) (INPUT(S, IN_SIZES, (i) + (id))->unit = (S)->unit)
#define ssSetOutputPortUnit(S, i, id) (OUTPUT(S, IN_SIZES, (i) + (id))->unit = (S)->unit)
#define ssSupportsMultipleExecInstances(S, flag) (ONLY(S, IN_SIZES | IN_WORK_WIDTHS, "For Each")->in_for_each = (flag))
#define ssRegAllTunableParamsAsRunTimeParams(S, names) mock_register(ONLY(S, IN_WORK_WIDTHS, "registering"), names)
#define ssUpdateAllTunableParamsAsRunTimeParams(S) mock_register(ONLY(S, IN_PROCESS, "updating parameters"), NULL)
#define ssGetNumRunTimeParams(S) ((S)->n_run_time)
#define ssGetRunTimeParamInfo(S, i) (&mock_check(S, ~0, (i) < (S)->n_run_time, "no such run-time parameter")->run_time[i])
#endif

#define ssSetErrorStatus(S, text) ((S)->error = (text))
#define ssGetErrorStatus(S) ((S)->error)
#define ssSetNumSFcnParams(S, n) (SIZING(S)->expected = (n))
#define ssGetNumSFcnParams(S) ((S)->expected)
#define ssGetSFcnParamsCount(S) ((S)->given)
#define ssGetSFcnParam(S, i) ((const mxArray *)&mock_check(S, ~0, (i) < (S)->given, "no such parameter")->parameters[i])
#define ssSetSFcnParamTunable(S, i, mode) (SIZING(S)->tunable[i] = (mode))
#define ssSetNumContStates(S, n) (SIZING(S)->n_states = (n))
#define ssSetNumDiscStates(S, n) (SIZING(S)->n_discrete = (n))
#define ssSetNumInputPorts(S, n) (SIZING(S)->n_inputs = (n), 1)
#define ssSetNumOutputPorts(S, n) (SIZING(S)->n_outputs = (n), 1)
#define ssGetNumInputPorts(S) ((S)->n_inputs)
#define ssGetNumOutputPorts(S) ((S)->n_outputs)
#define ssGetInputPortWidth(S, i) (INPUT(S, ~0, i)->width)
#define ssGetOutputPortWidth(S, i) (OUTPUT(S, ~0, i)->width)
#define ssSetInputPortWidth(S, i, n) (INPUT(S, IN_SIZES, i)->width = (n))
#define ssSetInputPortDataType(S, i, type) ((void)INPUT(S, IN_SIZES, (i) + (type)))
#define ssSetInputPortRequiredContiguous(S, i, flag) (INPUT(S, IN_SIZES, i)->contiguous = (flag))
#define ssSetInputPortDirectFeedThrough(S, i, flag) (INPUT(S, IN_SIZES, i)->feeds_through = (flag))
#define ssSetOutputPortWidth(S, i, n) (OUTPUT(S, IN_SIZES, i)->width = (n))
#define ssSetOutputPortDataType(S, i, type) ((void)OUTPUT(S, IN_SIZES, (i) + (type)))
#define ssSetNumSampleTimes(S, n) (SIZING(S)->n_sample_times = (n))
#define ssSetNumDWork(S, n) (SIZING(S)->n_dworks = (n), 1)
#define ssGetNumDWork(S) ((S)->n_dworks)
#define ssSetDWorkWidth(S, i, n) (DWORK(S, IN_SIZES, i)->dwork_width = (n))
#define ssSetDWorkDataType(S, i, type) (DWORK(S, IN_SIZES, i)->other = (type))
#define ssSetSimStateCompliance(S, setting) (SIZING(S)->other = (setting))
#define ssSetOptions(S, flags) (SIZING(S)->options = (flags))
#define ssSetModelReferenceNormalModeSupport(S, support) (SIZING(S)->in_references = (support))
#define ssSetModelReferenceSampleTimeInheritanceRule(S, rule)                                                          \
    (ONLY(S, IN_SIZES | IN_SAMPLE_TIMES | IN_WORK_WIDTHS, "the rule of inheritance")->inheritance = (rule))

#define TIMING(S, i) mock_check(S, IN_SAMPLE_TIMES, (i) < (S)->n_sample_times, "no such sample time in this callback")
#define ssSetSampleTime(S, i, period) (TIMING(S, i)->sample_time = (period))
#define ssSetOffsetTime(S, i, time) (TIMING(S, i)->offset = (time))
#define ssGetSampleTime(S, i) (mock_check(S, ALLOCATED, (i) < (S)->n_sample_times, "no sample time yet")->sample_time)

#define ssGetDWork(S, i) ((void *)DWORK(S, ALLOCATED, i)->dwork)
#define ssGetDWorkWidth(S, i) ((i) < OURS(S) ? (S)->n_discrete : DWORK(S, IN_SIZES | ALLOCATED, i)->dwork_width)
#define ssGetT(S) (ONLY(S, IN_CONDITIONS | IN_LOOP, "ssGetT")->time)
#define ssIsMajorTimeStep(S) (ONLY(S, IN_LOOP, "ssIsMajorTimeStep")->major)
#define ssSetSolverNeedsReset(S) ((void)mock_check(S, IN_OUTPUTS | IN_UPDATE, (S)->major, "a reset in a minor step"))
#define ssGetContStates(S) (mock_check(S, IN_CONDITIONS | IN_LOOP, (S)->n_states, "no states in this callback")->states)
#define ssGetdX(S) (ONLY(S, IN_DERIVATIVES, "ssGetdX")->derivatives)
#define ssGetInputPortConnected(S, i) (INPUT(S, ALLOCATED, i)->connected)
#define ssGetOutputPortSignal(S, i) ((void *)OUTPUT(S, IN_OUTPUTS, i)->signal)
#define ssGetInputPortSignal(S, i)                                                                                     \
    (mock_check(S, ~0, (S)->inputs[i].contiguous, "an input that is not contiguous is read as if it were"),            \
     mock_check(S, (S)->inputs[i].feeds_through ? ~0 : ~IN_OUTPUTS, 1, "an input without feedthrough is read early"),  \
     (const void *)INPUT(S, IN_LOOP, i)->signal)

#endif
