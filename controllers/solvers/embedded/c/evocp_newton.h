/* What both methods share: the Newton step, moving along it, and the errors that involve no row. */

enum { CONVERGED, ITERATION_LIMIT, INFEASIBLE, NON_FINITE };

#define MIN_REGULARISATION 1e-11

static double larger(double a, double b)
{
    return (a > b) ? a : b;
}

static double smaller(double a, double b)
{
    return (a < b) ? a : b;
}

static int is_finite(double value)
{
    return fabs(value) <= DBL_MAX;
}

/* The larger error; unlike `larger` it never hides a NaN. */
static double worse(double a, double b)
{
    return ((a > b) || !is_finite(a)) ? a : b;
}

/* Sums and maxima run in four lanes, which need not wait for each other and can share a vector register. */
enum { LANES = 4 };

static double sum(const double *terms, int count)
{
    double total[LANES] = { 0.0 };
    int k;
    int lane;
    for (k = 0; (k + LANES) <= count; k += LANES)
        for (lane = 0; lane < LANES; ++lane)
            total[lane] += terms[k + lane];
    for (; k < count; ++k)
        total[0] += terms[k];
    return (total[0] + total[2]) + (total[1] + total[3]);
}

/* Whether every a + b is at most zero; NaN is not. */
static int none_positive(const double *a, const double *b, int count)
{
    size_t positive = 0; /* on a PC as wide as a double, so that the loop vectorises well */
    int k;
    for (k = 0; k < count; ++k)
        positive += ((a[k] + b[k]) <= 0.0) ? 0u : 1u;
    return positive == 0u;
}

typedef struct {
    double largest;
    double total;
} norms_t;

static void add_to_norms(norms_t *norms, const double *values, int count)
{
    double largest[LANES] = { 0.0 }, total[LANES] = { 0.0 };
    int k;
    int lane;
    for (k = 0; (k + LANES) <= count; k += LANES)
        for (lane = 0; lane < LANES; ++lane) {
            largest[lane] = larger(largest[lane], fabs(values[k + lane]));
            total[lane] += fabs(values[k + lane]);
        }
    for (; k < count; ++k) {
        largest[0] = larger(largest[0], fabs(values[k]));
        total[0] += fabs(values[k]);
    }
    norms->total += (total[0] + total[2]) + (total[1] + total[3]);
    largest[0] = larger(larger(largest[0], largest[2]), larger(largest[1], largest[3]));
    norms->largest = is_finite(norms->total) ? larger(norms->largest, largest[0]) : norms->total;
}

static norms_t defect_norms(const solver_t *w)
{
    norms_t norms = { 0.0, 0.0 };
    int i;
    for (i = 0; i < NX; ++i)
        add_to_norms(&norms, w->defect[i], w->n);
    return norms;
}

/* As in IPOPT, errors in the multipliers' units are relative once the mean multiplier passes 100. */
static double dual_scale(const solver_t *w)
{
    norms_t norms = { 0.0, 0.0 };
    int i;
    for (i = 0; i < NX; ++i)
        add_to_norms(&norms, w->costate[i] + 1, w->n);
    return larger(1.0, norms.total / (100.0 * NX * w->n));
}

static double stationarity_error(solver_t *w)
{
    norms_t norms = { 0.0, 0.0 };
    stationarity(w);
    add_to_norms(&norms, w->by_stage, w->n + 1);
    return norms.largest;
}

/* The same at a new iterate whose other errors are known. The derivatives that a step from it would need are made
 * ready in the cheapest order: first if they are due anyway, or else kept from an iterate nearby. */
static double prepare_step(solver_t *w, double other_error)
{
    const int is_near = w->drift < MAX_DRIFT;
    double error;
    if (!is_near && (other_error > w->tolerance[0]))
        complete_model(w);
    error = stationarity_error(w);
    if (is_near && (larger(error, other_error) > w->tolerance[0]))
        keep_derivatives(w);
    return error;
}

static void fill_working_set(solver_t *w)
{
    int i;
    for (i = 0; i < ROWS; ++i)
        w->in_working_set[i] = 1;
}

static int holds(const solver_t *w, const row_t *row)
{
    const double *g = w->g + first_slot(row);
    return none_positive(g, g, end_slot(row, w->n) - first_slot(row));
}

/* After `clip`, a bound is violated only if it lies beyond the opposite one. */
static int bounds_cross(const solver_t *w)
{
    const row_t *row;
    for (row = ROW; row != &ROW[ROWS]; ++row) {
        const int end = ((row->kind == KIND_BOUND) && !holds(w, row)) ? end_slot(row, w->n) : 0;
        int i;
        for (i = first_slot(row); i < end; ++i)
            if (w->g[i] > 0.0)
                return 1;
    }
    return 0;
}

/* Fill dz, dcostate and dg. Returns 0, with no step, if the model has no minimum. */
static int newton_step(solver_t *w, double regularisation)
{
    w->min_pivot = 1.0;
    sweep_backward(w, regularisation + MIN_REGULARISATION);
    if (!(w->min_pivot > MIN_PIVOT))
        return 0;
    sweep_forward(w);
    return 1;
}

/* Carry the states on from stage `first`, under the present controls. */
static void simulate(solver_t *w, int first)
{
    int k;
    for (k = first; k < w->n; ++k)
        advance(w, k);
}

/* The costates weigh the curvature, so their relative change counts too. */
static double step_size(const solver_t *w)
{
    norms_t step = { 0.0, 0.0 };
    norms_t change = { 0.0, 0.0 };
    norms_t costate = { 1.0, 0.0 };
    int i;
    for (i = 0; i < NZ; ++i)
        add_to_norms(&step, w->dz[i], w->n + 1);
    if (!EXACT_HESSIAN || !(step.largest < MAX_DRIFT))
        return step.largest;
    for (i = 0; i < NX; ++i) {
        add_to_norms(&change, w->dcostate[i], w->n + 1);
        add_to_norms(&costate, w->costate[i], w->n + 1);
    }
    return worse(step.largest, change.largest / costate.largest);
}

static void move_iterate(solver_t *w, double alpha)
{
    const int n = w->n;
    int i;
    int k;
    /* The controls have no step at stage n, but one from a longer horizon may be left there. */
    for (i = NX; i < NZ; ++i)
        w->dz[i][n] = 0.0;
    if (w->drift < MAX_DRIFT)
        w->drift += fabs(alpha) * step_size(w);
    for (i = 0; i < NZ; ++i)
        for (k = 0; k <= n; ++k)
            w->z[i][k] += alpha * w->dz[i][k];
    for (i = 0; i < NX; ++i)
        for (k = 0; k <= n; ++k)
            w->costate[i][k] += alpha * w->dcostate[i][k];
}

/* In place of `linearise`, when the problem being solved is the quadratic model itself */
static void follow_model(solver_t *w, double alpha)
{
    const row_t *row;
    move_model(w, alpha);
    for (row = ROW; row != &ROW[ROWS]; ++row) {
        const int end = end_slot(row, w->n);
        int i;
        for (i = first_slot(row); i < end; ++i)
            w->g[i] += alpha * w->dg[i];
    }
}
