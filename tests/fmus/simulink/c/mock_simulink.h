/* Stands in for simulink.c, which an S-function includes last: it hands the callbacks to the engine, and refuses
 * any order of calls that Simulink would not make. */

#include <string.h>

SimStruct *mock_check(SimStruct *S, int callbacks, int holds, const char *violation)
{
    if (!S->violation && !((S->callback & callbacks) && holds)) S->violation = violation;
    return S;
}

MockPort *mock_port(SimStruct *S, int callbacks, MockPort *ports, int count, int index)
{
    mock_check(S, callbacks, index >= 0 && index < count, "no such port in this callback");
    return &ports[index];
}

/* Each tunable dialog parameter becomes a run-time parameter, which keeps its value until it is updated. */
void mock_register(SimStruct *S, const char *const *names)
{
    int i, j;
    S->n_run_time = 0;
    for (i = 0; i < S->given; i++) {
        if (S->tunable[i]) S->run_time[S->n_run_time++].data = S->parameters[i].values;
    }
    for (i = 0; names && i < S->n_run_time; i++) {
        for (j = 0; j < i; j++) mock_check(S, ~0, strncmp(names[i], names[j], 4), "two names begin alike");
    }
}

static int may_precede(int callback)
{
    switch (callback) {
    case IN_SAMPLE_TIMES: return IN_SIZES;
#ifdef MATLAB_MEX_FILE
    case IN_WORK_WIDTHS: return IN_SAMPLE_TIMES;
    case IN_START: return IN_WORK_WIDTHS | IN_TERMINATE; /* again in Fast Restart */
    case IN_CHECK:
    case IN_PROCESS: return IN_WORK_WIDTHS | ALLOCATED; /* before mdlStart in a referenced model */
#else
    case IN_START: return IN_SAMPLE_TIMES;
#endif
    case IN_CONDITIONS: return IN_START | IN_LOOP; /* again when an enabled subsystem resets */
    case IN_OUTPUTS: return IN_CONDITIONS | IN_LOOP;
    case IN_UPDATE: return IN_OUTPUTS;
    case IN_DERIVATIVES: return IN_OUTPUTS | IN_UPDATE;
    default: return IN_START | IN_CONDITIONS | IN_LOOP;
    }
}

#ifdef MDL_UPDATE
/* The engine need not call mdlUpdate for a block that has direct feedthrough and no discrete state. */
static int needs_update(const SimStruct *S)
{
    int i, feeds_through = 0;
    for (i = 0; i < S->n_inputs; i++) feeds_through |= S->inputs[i].feeds_through;
    return S->n_discrete || !feeds_through;
}
#endif

__attribute__((visibility("default"))) void mock_call(SimStruct *S, int callback)
{
    S->callback = callback;
    mock_check(S, ~0, callback == IN_SIZES ? !S->previous : S->previous & may_precede(callback), "out of order");
    mock_check(S, S->major ? ~0 : IN_OUTPUTS | IN_DERIVATIVES, 1, "not called in a minor step");
    if (S->violation) return;
    switch (callback) {
    case IN_SIZES: mdlInitializeSizes(S); break;
    case IN_SAMPLE_TIMES: mdlInitializeSampleTimes(S); break;
    case IN_OUTPUTS: mdlOutputs(S, 0); break;
    case IN_TERMINATE: mdlTerminate(S); break;
#ifdef MDL_START
    case IN_START: mdlStart(S); break;
#endif
#ifdef MDL_INITIALIZE_CONDITIONS
    case IN_CONDITIONS: mdlInitializeConditions(S); break;
#endif
#ifdef MDL_UPDATE
    case IN_UPDATE: if (needs_update(S)) mdlUpdate(S, 0); break;
#endif
#ifdef MDL_DERIVATIVES
    case IN_DERIVATIVES: mdlDerivatives(S); break;
#endif
#ifdef MDL_SET_WORK_WIDTHS
    case IN_WORK_WIDTHS: mdlSetWorkWidths(S); break;
#endif
#ifdef MDL_CHECK_PARAMETERS
    case IN_CHECK: mdlCheckParameters(S); break;
#endif
#ifdef MDL_PROCESS_PARAMETERS
    case IN_PROCESS: mdlProcessParameters(S); break;
#endif
    }
    if (!(callback & (IN_CHECK | IN_PROCESS))) S->previous = callback;
}
