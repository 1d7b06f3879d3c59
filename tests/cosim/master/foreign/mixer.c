/* FMI 3.0, with both interfaces: dx/dt = A u, of size n, and an output that repeats the input of each number type. */
#define FMI3_FUNCTION_PREFIX mixer_
#include <stdlib.h>
#include <string.h>

#include "fmi3Functions.h"

enum { A, U, X, END_AT, REALS, N }; /* the value references; those from 100 on are the inputs and their echoes */

typedef struct {
    double real[REALS][MOST * MOST], time;
    fmi3UInt64 n, echo[12];
    int configuring, instantiated;
} mixer_t;

#define SELF ((mixer_t *)c)
#define DOES(...) { __VA_ARGS__; return fmi3OK; }
#define SIZES_ONLY_NOW if (!SELF->instantiated) return fmi3Error

static fmi3Instance create(void) {
    mixer_t *c = calloc(1, sizeof *c);
    c->instantiated = 1, c->n = 2, c->real[A][0] = c->real[A][3] = 1, c->real[U][0] = 1, c->real[U][1] = 2, c->real[END_AT][0] = 99;
    return c;
}

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
                                         fmi3Boolean logging, fmi3Boolean events, fmi3Boolean early,
                                         const fmi3ValueReference required[], size_t n, fmi3InstanceEnvironment host,
                                         fmi3LogMessageCallback log, fmi3IntermediateUpdateCallback update) {
    log(host, fmi3Warning, "", "#3# is 100 % unchecked");
    return create();
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources, fmi3Boolean visible,
                                          fmi3Boolean logging, fmi3InstanceEnvironment host, fmi3LogMessageCallback log) {
    return create();
}

/* Copies between the caller's values and the variables, and checks that their sizes add up. */
static fmi3Status exchange(mixer_t *c, const fmi3ValueReference vr[], size_t n, char *values, size_t count, size_t size, int set) {
    for (size_t i = 0; i < n; i++) {
        const size_t length = vr[i] == A ? c->n * c->n : vr[i] == U || vr[i] == X ? c->n : 1;
        void *own = vr[i] < REALS ? (void *)c->real[vr[i]] : vr[i] == N ? &c->n : &c->echo[vr[i] % 100];
        if (length > count || (set && vr[i] == N && !c->configuring)) return fmi3Error;
        memcpy(set ? own : values, set ? values : own, length * size);
        values += length * size, count -= length;
    }
    return count ? fmi3Error : fmi3OK;
}

#define ACCESS(Type)                                                                                                     \
    fmi3Status fmi3Get##Type(fmi3Instance c, const fmi3ValueReference vr[], size_t n, fmi3##Type v[], size_t count) {     \
        return exchange(c, vr, n, (char *)v, count, sizeof *v, 0);                                                       \
    }                                                                                                                    \
    fmi3Status fmi3Set##Type(fmi3Instance c, const fmi3ValueReference vr[], size_t n, const fmi3##Type v[], size_t count) { \
        return exchange(c, vr, n, (char *)v, count, sizeof *v, 1);                                                       \
    }
ACCESS(Float32) ACCESS(Float64) ACCESS(Boolean)
ACCESS(Int8) ACCESS(Int16) ACCESS(Int32) ACCESS(Int64)
ACCESS(UInt8) ACCESS(UInt16) ACCESS(UInt32) ACCESS(UInt64)

fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance c, fmi3Float64 dx[], size_t n) {
    memset(dx, 0, n * sizeof *dx);
    for (size_t i = 0; i < n * n; i++) dx[i / n] += SELF->real[A][i] * SELF->real[U][i % n];
    return fmi3OK;
}

fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 time, fmi3Float64 step, fmi3Boolean no_rollback, fmi3Boolean *event,
                      fmi3Boolean *ends, fmi3Boolean *early, fmi3Float64 *reached) {
    double dx[MOST];
    *ends = time + step > SELF->real[END_AT][0];
    *reached = *ends ? SELF->real[END_AT][0] : time + step;
    fmi3GetContinuousStateDerivatives(c, dx, SELF->n);
    for (size_t i = 0; i < SELF->n; i++) SELF->real[X][i] += (*reached - time) * dx[i];
    return fmi3OK;
}

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance c, fmi3Boolean *again, fmi3Boolean *ends, fmi3Boolean *nominals,
                                    fmi3Boolean *values, fmi3Boolean *timed, fmi3Float64 *when)
    DOES(*again = *nominals = *values = 0, *timed = 1, *when = SELF->real[END_AT][0], *ends = SELF->time >= *when)
fmi3Status fmi3EnterConfigurationMode(fmi3Instance c) DOES(SELF->configuring = 1)
fmi3Status fmi3ExitConfigurationMode(fmi3Instance c) DOES(SELF->configuring = 0)
fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean has_tolerance, fmi3Float64 tolerance,
                                       fmi3Float64 start, fmi3Boolean has_stop, fmi3Float64 stop) DOES(SELF->instantiated = 0)
fmi3Status fmi3ExitInitializationMode(fmi3Instance c) DOES()
fmi3Status fmi3EnterEventMode(fmi3Instance c) DOES()
fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance c) DOES()
fmi3Status fmi3SetTime(fmi3Instance c, fmi3Float64 time) DOES(SELF->time = time)
fmi3Status fmi3SetContinuousStates(fmi3Instance c, const fmi3Float64 x[], size_t n) DOES(memcpy(SELF->real[X], x, 8 * n))
fmi3Status fmi3GetContinuousStates(fmi3Instance c, fmi3Float64 x[], size_t n) DOES(memcpy(x, SELF->real[X], 8 * n))
fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance c, fmi3Float64 x[], size_t n) DOES(while (n--) x[n] = 1)
fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance c, size_t *n) DOES(SIZES_ONLY_NOW; *n = SELF->n)
fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance c, size_t *n) DOES(SIZES_ONLY_NOW; *n = 0)
fmi3Status fmi3Terminate(fmi3Instance c) DOES()
void fmi3FreeInstance(fmi3Instance c) { free(c); }
