/* The simulation loop of engine.py, which fills in the model's two parts. */
#define S_FUNCTION_NAME engine
#define S_FUNCTION_LEVEL 2
#include "simstruc.h"

#include <math.h>

typedef void Call(SimStruct *, int);
typedef void FmuCall(int, int, double);

static double *m;
static SimStruct **blocks;
static Call **calls;
static FmuCall *fmu;
static int stop, failed;
static double start;

static void call(int block, int callback, double t, int major)
{
    SimStruct *S = blocks[block];
    if (failed) return;
    S->time = t;
    S->major = major;
    calls[block](S, callback);
    failed = S->error || S->violation;
}
#define CALL(block, callback) call(block, callback, t, major)

static double modulo(double a, double b)
{
    return b == 0 ? a : a - floor(a / b) * b;
}

static double look_up(const double *points, const double *table, int count, int flat, double u)
{
    int low = 0, high = count - 1;
    if (u <= points[low] || u >= points[high]) return table[u <= points[low] ? low : high];
    while (high - low > 1) *(u < points[(low + high) / 2] ? &high : &low) = (low + high) / 2;
    if (flat) return table[low];
    return table[low] + (u - points[low]) / (points[high] - points[low]) * (table[high] - table[low]);
}

static void outputs(long k, double t, int major)
{
    int i;
    OUTPUTS_HERE
}

static void log_and_update(long k, double t, int major)
{
    int i;
    UPDATES_HERE
}

static void ode4(int count, long k, double h)
{
    enum { MAX_STATES = 4096 };
    static const double reach[4] = {0, 0.5, 0.5, 1}, weight[4] = {1, 2, 2, 1};
    static double origin[MAX_STATES], slope[MAX_STATES];
    int stage, block, i, n;
    for (stage = 0; stage < 4; stage++) {
        const double t = start + (k + reach[stage]) * h;
        if (stage) outputs(k, t, 0);
        for (block = 0; block < count; block++) {
            if (blocks[block]->n_states) call(block, IN_DERIVATIVES, t, 0);
        }
        for (block = n = 0; block < count; block++) {
            SimStruct *S = blocks[block];
            for (i = 0; i < S->n_states; i++, n++) {
                if (!stage) origin[n] = S->states[i], slope[n] = 0;
                slope[n] += weight[stage] * S->derivatives[i];
                S->states[i] = origin[n] + (stage < 3 ? reach[stage + 1] * h * S->derivatives[i] : h / 6 * slope[n]);
            }
        }
        if (!n) return;
    }
}

/* Returns the last step. A Stop block lets the present one finish. */
__attribute__((visibility("default"))) int simulate(double *memory, SimStruct **structs, Call **functions, int count,
                                                    FmuCall *fmu_call, double first, double h, int steps)
{
    int k;
    m = memory, blocks = structs, calls = functions, fmu = fmu_call, start = first, stop = failed = 0;
    for (k = 0;; k++) {
        outputs(k, start + k * h, 1);
        log_and_update(k, start + k * h, 1);
        if (stop || failed || k == steps) return k;
        ode4(count, k, h);
    }
}
