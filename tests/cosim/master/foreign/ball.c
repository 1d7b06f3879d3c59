/* A ball for Model Exchange: it bounces by a state event, and counts time events. It refuses a call in the wrong mode. */
#include <stdlib.h>

#include "fmi2Functions.h"

enum { HEIGHT, SPEED, GRAVITY, RESTITUTION, LIFT, BOUNCES, TICKS, LAST_BOUNCE, FAIL_AT, TIME, STEPS, REALS };

typedef struct {
    double real[REALS];
    int continuous;
    const fmi2CallbackFunctions *host;
} ball_t;

#define SELF ((ball_t *)c)
#define R SELF->real

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging) {
    ball_t *c = type == fmi2ModelExchange ? calloc(1, sizeof *c) : NULL;
    if (c) c->host = callbacks, R[HEIGHT] = 1, R[GRAVITY] = 8, R[RESTITUTION] = 0.8, R[LAST_BOUNCE] = R[FAIL_AT] = 99;
    return c;
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    const int hits = R[HEIGHT] <= 0 && R[SPEED] < 0;
    if (SELF->continuous) return fmi2Error;
    if (hits) R[HEIGHT] = 1e-300, R[SPEED] *= -R[RESTITUTION], R[BOUNCES]++;
    if (R[TIME] >= 0.3 * (R[TICKS] + 1)) R[TICKS]++;
    *info = (fmi2EventInfo){hits, R[BOUNCES] >= R[LAST_BOUNCE], 0, hits, 1, 0.3 * (R[TICKS] + 1)};
    return fmi2OK;
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real dx[], size_t n) {
    if (R[TIME] > R[FAIL_AT]) {
        SELF->host->logger(SELF->host->componentEnvironment, "ball", fmi2Error, "", "the ball burst");
        return fmi2Error;
    }
    dx[0] = R[SPEED], dx[1] = R[LIFT] - R[GRAVITY];
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n, const fmi2Real v[]) {
    for (size_t i = 0; i < n; i++) {
        if (SELF->continuous && vr[i] != LIFT) return fmi2Error;
        R[vr[i]] = v[i];
    }
    return fmi2OK;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2Real v[]) {
    for (size_t i = 0; i < n; i++) v[i] = R[vr[i]];
    return fmi2OK;
}

#define DOES(...) { __VA_ARGS__; return fmi2OK; }
fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean has_stop, fmi2Real stop) DOES(R[TIME] = start)
fmi2Status fmi2EnterInitializationMode(fmi2Component c) DOES()
fmi2Status fmi2ExitInitializationMode(fmi2Component c) DOES()
fmi2Status fmi2EnterEventMode(fmi2Component c) DOES(if (!SELF->continuous--) return fmi2Error)
fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) DOES(if (SELF->continuous++) return fmi2Error)
fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) DOES(R[TIME] = time)
fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) DOES(R[HEIGHT] = x[0], R[SPEED] = x[1])
fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) DOES(x[0] = R[HEIGHT], x[1] = R[SPEED])
fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real x[], size_t n) DOES(x[0] = x[1] = 1)
fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real z[], size_t n) DOES(z[0] = R[HEIGHT])
fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean no_rollback, fmi2Boolean *event, fmi2Boolean *end)
    DOES(R[STEPS]++, *event = *end = 0)
fmi2Status fmi2Terminate(fmi2Component c) DOES()
void fmi2FreeInstance(fmi2Component c) { free(c); }
