/* One solve: read the ports, start warm or from the guess, choose the method, and write the ports. */

#define UNKNOWN_ERROR 1e30
#define NEAR_OPTIMUM 1e-2
#define MIN_TOLERANCE BY_PRECISION(0.0, 3e-5)
enum { MAX_ITERATIONS = 100000, MIN_STEPS_PER_ATTEMPT = 75 };
enum { ON_PROBLEM, ON_MODEL };
enum { COLD, WARM };

/* A port's value as a whole number within a range, whatever it holds */
static int clamped_int(double value, int minimum, int maximum)
{
    return (value >= maximum) ? maximum : (value >= minimum) ? (int)(value + 0.5) : minimum;
}

/* Drop `shift` of `count` values, and repeat the last until there are `wanted`. */
static void shift_values(double *values, int count, int shift, int wanted)
{
    int k;
    (void)memmove(values, values + shift, (size_t)(count - shift) * sizeof *values);
    for (k = count - shift; k < wanted; ++k)
        values[k] = values[k - 1];
}

static void set_first_state(solver_t *w)
{
    int i;
    for (i = 0; i < NX; ++i)
        if (!IS_FREE[i])
            w->z[i][0] = (w->initial[i] - OFFSET[i]) / SCALE[i];
}

static void guess_stages(solver_t *w, int first)
{
    int k;
    for (k = first; k < w->n; ++k)
        guess_stage(w, k);
}

static void start_cold(solver_t *w)
{
    (void)memset(w->z, 0, sizeof w->z);
    (void)memset(w->costate, 0, sizeof w->costate);
    (void)memset(w->lambda, 0, sizeof w->lambda);
    set_first_state(w);
    guess_free(w);
    guess_stages(w, 0);
}

static int states_move(const solver_t *w)
{
    int moves = 0;
    int i;
    int k;
    for (i = 0; i < NX; ++i)
        for (k = 1; k <= w->n; ++k)
            if (!(fabs(w->z[i][k] - w->z[i][0]) <= w->requested_tolerance))
                moves = 1;
    return moves;
}

/* Turn a cold start into one with every state held at its first value. */
static void hold_states(solver_t *w)
{
    int i;
    int k;
    for (k = 0; k < w->n; ++k) {
        guess_stage(w, k);
        for (i = 0; i < NX; ++i)
            w->z[i][k + 1] = w->z[i][0];
    }
}

static void start_warm(solver_t *w, int shift)
{
    const int before = w->solved_stages;
    const int kept = before - shift;
    /* The last stage's multipliers answer for all that lies beyond the horizon. When that recedes they stay last. */
    const int tail = (shift == 1) && (w->n == before) && (kept > 1);
    const row_t *row;
    int i;
    for (i = 0; i < NZ; ++i)
        shift_values(w->z[i], before + (i < NX), shift, w->n + (i < NX));
    for (i = 0; i < NX; ++i)
        shift_values(w->costate[i], before + 1 - tail, shift, w->n + 1 - tail);
    for (row = ROW; row != &ROW[ROWS]; ++row) {
        if (!is_per_stage(row) || !w->in_working_set[row - ROW])
            continue;
        shift_values(w->lambda + first_slot(row), before - tail, shift, w->n - tail);
        for (i = kept; (i < w->n) && ((kept + 1) < w->n); ++i)
            w->lambda[first_slot(row) + i] = 0.0;
    }
    set_first_state(w);
    if ((kept + 1) == w->n)
        simulate(w, kept);
    else
        guess_stages(w, kept);
    clip(w, 0.0);
}

static int solve_cold(solver_t *w, int step_limit)
{
    start_cold(w);
    return interior_point(w, ON_PROBLEM, COLD, step_limit);
}

/* From a good guess, a few full steps do. But they must meet no limit: there they would stop at the nearest local
 * minimum, where the barrier often finds a lower one. */
static int solve_from_guess(solver_t *w, int step_limit)
{
    int converged;
    start_cold(w);
    if (SIMULATES_GUESS && (w->converge[0] != 0.0) && ((step_limit / 2) >= MIN_STEPS_PER_ATTEMPT) && states_move(w))
        w->give_up_step = step_limit / 2;
    w->qp_method = UNCONSTRAINED;
    converged = active_set_sqp(w, step_limit / 5);
    w->qp_method = PRIMAL_DUAL_FIRST;
    return converged ? CONVERGED : solve_cold(w, step_limit);
}

static int solve_warm(solver_t *w, int step_limit)
{
    if (active_set_sqp(w, step_limit / 3)
        || (interior_point(w, ON_PROBLEM, WARM, (w->steps + step_limit + 1) / 2) == CONVERGED))
        return CONVERGED;
    return solve_cold(w, step_limit);
}

static int solve_subproblem(solver_t *w, int step_limit)
{
    linearise(w);
    w->error = DBL_MAX;
    if (bounds_cross(w))
        return INFEASIBLE;
    if (active_set_subproblem(w, (w->steps + step_limit + 1) / 2))
        return is_finite(sum(w->stage_cost, w->n + 1)) ? CONVERGED : NON_FINITE;
    return interior_point(w, ON_MODEL, WARM, step_limit);
}

/* A Gauss-Newton Hessian may converge slowly, or swing about the optimum for ever. So from near it, full steps are taken
 * only while they lower the KKT error. Later samples finish the work. An exact Hessian goes the whole way: on an
 * economic cost, a small error can lie far from the optimum. */
static int start_real_time(solver_t *w, int step_limit)
{
    const double tolerance = w->tolerance[0];
    const double wanted = w->requested_tolerance;
    const int half = (step_limit + 1) / 2;
    int status;
    if (!EXACT_HESSIAN)
        w->tolerance[0] = w->requested_tolerance = larger(tolerance, NEAR_OPTIMUM);
    status = solve_from_guess(w, half);
    w->tolerance[0] = tolerance, w->requested_tolerance = wanted;
    if ((status == CONVERGED) && !EXACT_HESSIAN && !active_set_sqp(w, half))
        status = ITERATION_LIMIT;
    if (status != ITERATION_LIMIT)
        return status;
    clip(w, 0.0);
    return solve_subproblem(w, step_limit);
}

/* At a solution, a row outside the working set is known to hold. */
static double total_cost(const solver_t *w, int solved)
{
    const row_t *row;
    double cost = sum(w->stage_cost, w->n + 1);
    for (row = ROW; (row != &ROW[ROWS]) && is_soft(row); ++row) {
        const int end = ((solved && !w->in_working_set[row - ROW]) || holds(w, row)) ? 0 : end_slot(row, w->n);
        int i;
        for (i = first_slot(row); i < end; ++i)
            if (w->g[i] > 0.0)
                cost += (w->rho[i] + (0.5 * w->sigma[i] * w->g[i])) * w->g[i];
    }
    return COST_SCALE * cost;
}

static void write_trajectory(const solver_t *w, int i, double *port, int used, int length)
{
    const double offset = OFFSET[i];
    const double scale = SCALE[i];
    int k;
    for (k = 0; k < used; ++k) {
        const double value = offset + (scale * w->z[i][k]);
        port[k] = is_finite(value) ? value : offset;
    }
    for (; k < length; ++k)
        port[k] = port[k - 1];
}

/* The ports stay finite whatever happened, so that the caller's fallback can act. */
static void write_ports(solver_t *w, int status)
{
    const double cost = total_cost(w, status == CONVERGED);
    int i;
    clip(w, 0.0);
    for (i = 0; i < NX; ++i)
        write_trajectory(w, i, w->states + (i * (HORIZON + 1)), w->n + 1, HORIZON + 1);
    for (i = NX; i < NZ; ++i)
        write_trajectory(w, i, w->controls + ((i - NX) * HORIZON), w->n, HORIZON);
    w->cost[0] = is_finite(cost) ? cost : 0.0;
    w->status[0] = status;
    w->iterations[0] = w->steps;
    w->residual[0] = ((w->error < DBL_MAX) && (status != NON_FINITE)) ? w->error : UNKNOWN_ERROR;
}

/* In 24 bits, a soft row stiffer than an active one drowns the cost's curvature, and its multiplier is all rounding. */
static void limit_stiffness(solver_t *w)
{
    int i;
    for (i = 0; i < BY_PRECISION(0, (int)(sizeof w->sigma / sizeof *w->sigma)); ++i)
        w->sigma[i] = smaller(w->sigma[i], ACTIVE_PENALTY);
}

static void begin(solver_t *w)
{
    w->n = clamped_int(w->stages[0], 1, HORIZON);
    w->steps = 0;
    w->give_up_step = 0;
    w->requested_tolerance = larger(MIN_TOLERANCE, w->tolerance[0]);
    w->tolerance[0] = larger(w->rounding, w->requested_tolerance);
    /* So that bounds that coincide have an interior */
    w->bound_relaxation = BY_PRECISION(1e-2 * smaller(w->tolerance[0], 1e-6), 1e-5);
    prepare(w);
    limit_stiffness(w);
}

static void finish(solver_t *w, int status)
{
    w->solved_stages = (status == CONVERGED) ? w->n : 0;
    write_ports(w, status);
}

/* Simulating the guess can carry the states to where the model means nothing. If this attempt fails too, the ports
 * keep the first one's outcome, unless that was only given up. */
static void retry_held(solver_t *w, int first_status, int step_limit)
{
    w->give_up_step = 0;
    start_cold(w);
    if (states_move(w)) {
        int status;
        hold_states(w);
        status = interior_point(w, ON_PROBLEM, COLD, step_limit);
        w->iterations[0] = w->steps;
        if ((status == CONVERGED) || (first_status == ITERATION_LIMIT))
            finish(w, status);
    }
}

static void run(solver_t *w)
{
    const int step_limit = clamped_int(w->max_iterations[0], 1, MAX_ITERATIONS);
    const int shift = clamped_int(w->shift[0], 0, HORIZON);
    const int from_guess = (w->restart[0] != 0.0) || (shift >= w->solved_stages);
    int status;
    begin(w);
    if (from_guess) {
        status = (w->converge[0] != 0.0) ? solve_from_guess(w, step_limit) : start_real_time(w, step_limit);
    } else {
        start_warm(w, shift);
        status = (w->converge[0] != 0.0) ? solve_warm(w, step_limit) : solve_subproblem(w, step_limit);
    }
    finish(w, status);
    if (from_guess && (status != CONVERGED) && (w->steps < step_limit))
        retry_held(w, status, step_limit);
}
