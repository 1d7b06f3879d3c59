/* The method that always applies: a primal-dual interior-point method with a filter line search,
 * on the problem itself or, for real-time iteration, on its quadratic model. */

#define COLD_MU 1e-1
#define COLD_MARGIN 1e-2
#define WARM_MU 2e-3
#define MU_BY_ERROR 1e-2
#define WARM_MARGIN 3e-2
#define FAR_OFF 1.0
#define FIRST_PENALTY 1e4
#define LAST_PENALTY 0.99e8
#define ACCEPTABLE BY_PRECISION(0.0, 1e-3) /* in single precision, an error that rounding may not let fall further */
enum { MAX_BARRIER_RISES = 6, MAX_HALVINGS = 14, MAX_REGULARISATIONS = 40, ACCEPTABLE_STEPS = 5 };

typedef struct {
    int on_model;
    int short_steps;       /* in a row, each cut by a slack that neared zero */
    int barrier_rises;
    int acceptable_steps;
    double mu;
    double cost_unit;      /* above 1 if the cost is steeper than its scaling promised */
    double penalty;        /* of violating a hard row */
    double regularisation; /* the last one that was needed */
    barrier_terms_t now;
    filter_t filter;
} barrier_t;

static merit_t merit(const barrier_terms_t *iterate, double mu)
{
    merit_t pair;
    pair.theta = iterate->primal.total;
    pair.phi = iterate->cost - (mu * iterate->logarithms);
    return pair;
}

static double cost_unit(const solver_t *w)
{
    norms_t norms = { 0.0, 0.0 };
    int i;
    for (i = 0; i < NZ; ++i)
        add_to_norms(&norms, w->gradient[i], w->n + (i < NX));
    return larger(1.0, norms.largest / 100.0);
}

/* A nearly singular model sends the step far beyond where the model holds. A small shift cures that. */
static int is_too_long(const solver_t *w, const barrier_t *b, double shift)
{
    norms_t step = { 0.0, 0.0 }, z = { 0.0, 0.0 };
    int i;
    if (b->on_model || (shift > b->cost_unit))
        return 0;
    for (i = 0; i < NZ; ++i)
        add_to_norms(&step, w->dz[i], w->n + (i < NX));
    for (i = 0; (i < NZ) && (step.largest > 3.0); ++i)
        add_to_norms(&z, w->z[i], w->n + (i < NX));
    return step.largest > (3.0 * (1.0 + z.largest));
}

/* The Newton step, with the least of a series of diagonal shifts that makes the model convex */
static int convex_step(solver_t *w, barrier_t *b)
{
    const int first_time = b->regularisation == 0.0;
    double shift = first_time ? (1e-4 * b->cost_unit) : larger(b->regularisation / 3.0, 1e-10);
    int attempt;
    if (newton_step(w, 0.0) && !is_too_long(w, b, 0.0))
        return 1;
    for (attempt = 0; attempt < MAX_REGULARISATIONS; ++attempt) {
        if (newton_step(w, shift) && !is_too_long(w, b, shift)) {
            b->regularisation = shift;
            return 1;
        }
        shift *= first_time ? 100.0 : 8.0;
    }
    return 0;
}

/* Since every row is elastic, simulating the present controls gives a feasible point. */
static void restore_feasibility(solver_t *w, barrier_t *b)
{
    simulate(w, 0);
    w->drift = DBL_MAX;
    (void)memset(w->costate, 0, sizeof w->costate);
    linearise(w);
    centre_slacks(w, b->mu);
    b->now = evaluate_barrier(w);
    b->filter.added = 0;
}

/* Move along the Newton step. Returns 0 if it is not finite. */
static int take_step(solver_t *w, barrier_t *b)
{
    const boundary_step_t step = recover_slacks(w, b->mu);
    const double decrease = -(step.slope + sum(w->by_stage, w->n + 1));
    const double tau = larger(0.99, 1.0 - (b->mu / b->cost_unit));
    const merit_t before = merit(&b->now, b->mu);
    double alpha = tau / larger(tau, step.primal);
    int halving;
    if (!is_finite(decrease))
        return 0;
    b->short_steps = (alpha < 0.1) ? (b->short_steps + 1) : 0;
    if ((alpha < 0.5) || b->on_model)
        w->drift = DBL_MAX;
    move_iterate(w, alpha);
    move_slacks(w, alpha, tau / larger(tau, step.dual));
    if (b->on_model) {
        follow_model(w, alpha);
        b->now = evaluate_barrier(w);
        return 1;
    }
    for (halving = 0; halving < MAX_HALVINGS; ++halving) {
        linearise(w);
        b->now = evaluate_barrier(w);
        if (filter_accepts(&b->filter, before, merit(&b->now, b->mu), alpha, decrease))
            return 1;
        alpha *= 0.5;
        w->drift = DBL_MAX;
        move_iterate(w, -alpha);
        move_slacks(w, -alpha, 0.0);
    }
    restore_feasibility(w, b);
    return 1;
}

/* The KKT error of the barrier problem, given the error in stationarity */
static double barrier_error(const barrier_terms_t *now, double dual, double scale, double mu)
{
    const double products = larger(now->max_complementarity - mu, mu - now->min_complementarity);
    return worse(now->primal.largest, worse(dual, larger(now->elastic_dual_error, products)) / scale);
}

/* A hard row must outweigh the cost, and also the soft rows that pull against it. */
static int is_last_penalty(const solver_t *w, const barrier_t *b)
{
    norms_t multipliers = { 0.0, 0.0 };
    const row_t *row;
    for (row = ROW; (row != &ROW[ROWS]) && is_soft(row); ++row)
        add_to_norms(&multipliers, w->lambda + first_slot(row), end_slot(row, w->n) - first_slot(row));
    return b->penalty >= (LAST_PENALTY * larger(cost_unit(w), multipliers.largest / 1e4));
}

/* At a barrier problem's solution, a hard row that is still violated has too low a penalty, or is infeasible. */
static int raise_penalty(solver_t *w, barrier_t *b)
{
    if ((hard_violation(w, 1) <= larger(0.5 * w->tolerance[0], 100.0 * b->mu / b->penalty)) || is_last_penalty(w, b))
        return 0;
    b->penalty *= 100.0;
    b->mu = larger(100.0 * b->mu, 1e-2 * b->cost_unit);
    penalise_hard_rows(w, b->penalty);
    centre_slacks(w, b->mu);
    b->now = evaluate_barrier(w);
    b->filter.added = 0;
    return 1;
}

/* Lower mu for as long as the iterate solves the barrier problem well enough. */
static void lower_barrier(solver_t *w, barrier_t *b, double dual, double scale)
{
    const double unit = larger(scale, b->cost_unit);
    const double min_mu = 0.1 * w->requested_tolerance * scale;
    int count;
    for (count = 0; count < 8; ++count) {
        const double relative = b->mu / unit;
        if (barrier_error(&b->now, dual, unit, b->mu) > larger(10.0 * relative, w->tolerance[0]))
            return;
        if (raise_penalty(w, b) || (b->mu <= min_mu))
            return;
        b->mu = larger(min_mu, b->mu * smaller(0.1, sqrt(relative)));
        b->filter.added = 0;
    }
}

/* With too low a barrier, the rows block the steps one after another. */
static void raise_barrier_if_jammed(barrier_t *b)
{
    if ((b->short_steps < 3) || (b->barrier_rises == MAX_BARRIER_RISES))
        return;
    ++b->barrier_rises;
    b->short_steps = 0;
    b->mu *= 10.0;
    b->filter.added = 0;
}

/* After a jump, a warm start is far from any central path, and its low barrier would jam for many steps. */
static void match_barrier_to_error(solver_t *w, barrier_t *b)
{
    const double mu = MU_BY_ERROR * barrier_error(&b->now, stationarity_error(w), dual_scale(w), 0.0);
    if ((mu > (10.0 * b->mu)) && is_finite(mu))
        b->mu = mu;
}

static int start_barrier(solver_t *w, barrier_t *b, int on_model, int warm)
{
    const double margin = warm ? WARM_MARGIN : COLD_MARGIN;
    fill_working_set(w);
    w->drift = DBL_MAX;
    if (!on_model) {
        clip(w, margin);
        (void)memset(w->lambda, 0, sizeof w->lambda);
        linearise(w);
        if (bounds_cross(w))
            return 0;
    }
    /* From a guess that about keeps the hard rows, a slow solve is more likely to end well than a new one. */
    if ((w->give_up_step > 0) && (hard_violation(w, 0) <= FAR_OFF))
        w->give_up_step = 0;
    b->on_model = on_model;
    b->short_steps = b->barrier_rises = b->acceptable_steps = 0;
    b->cost_unit = cost_unit(w);
    b->mu = (warm ? WARM_MU : COLD_MU) * b->cost_unit;
    b->penalty = FIRST_PENALTY * b->cost_unit;
    b->regularisation = 0.0;
    penalise_hard_rows(w, b->penalty);
    if (warm)
        resume_slacks(w, b->mu, margin, !on_model);
    else
        start_slacks(w, b->mu, margin);
    if (!on_model)
        linearise(w); /* again, for the curvature that the multipliers now give */
    b->now = evaluate_barrier(w);
    if (warm)
        match_barrier_to_error(w, b);
    start_filter(&b->filter, b->now.primal.total);
    return 1;
}

/* Returns the status; w->error is the KKT error that it was judged by. With a higher limit it goes on. */
static int follow_barrier(solver_t *w, barrier_t *b, int step_limit)
{
    for (;; ++w->steps) {
        const double dual = prepare_step(w, b->now.primal.largest);
        const double scale = dual_scale(w);
        const double error = barrier_error(&b->now, dual, scale, 0.0);
        int is_low;
        if (!is_finite(error) || !is_finite(b->now.cost))
            return NON_FINITE;
        if ((w->give_up_step > 0) && (w->steps == w->give_up_step) && (error > FAR_OFF))
            return ITERATION_LIMIT;
        if ((error < ACCEPTABLE) && (++b->acceptable_steps >= ACCEPTABLE_STEPS))
            w->tolerance[0] = w->rounding = larger(w->tolerance[0], ACCEPTABLE);
        /* Rounding excuses no barrier, which would hold a control with a flat cost far from its bound. */
        is_low = ((b->now.max_complementarity / scale) <= w->requested_tolerance)
                 || (b->acceptable_steps > (3 * ACCEPTABLE_STEPS));
        if (((error <= w->tolerance[0]) && is_low) || (w->steps >= step_limit)) {
            w->error = larger(error, hard_violation(w, 0));
            if (w->error <= w->tolerance[0])
                return CONVERGED;
            if (w->steps >= step_limit)
                return ITERATION_LIMIT;
            if (is_last_penalty(w, b) && (hard_violation(w, 1) > w->tolerance[0]))
                return INFEASIBLE;
        }
        lower_barrier(w, b, dual, scale);
        raise_barrier_if_jammed(b);
        fit_slacks(w);
        eliminate_slacks(w, b->mu, BY_PRECISION(1e-6 / b->penalty, 1e-4));
        if (!convex_step(w, b) || !take_step(w, b))
            return NON_FINITE;
    }
}

static int interior_point(solver_t *w, int on_model, int warm, int step_limit)
{
    barrier_t b;
    w->error = DBL_MAX;
    return start_barrier(w, &b, on_model, warm) ? follow_barrier(w, &b, step_limit) : INFEASIBLE;
}
