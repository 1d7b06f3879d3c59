/* The fast path: an active-set method, which from the last solution mostly takes one to three Riccati sweeps.
 * When it gives up, the interior-point method takes over, from the multipliers that it leaves in s. */

enum { MAX_SUBPROBLEMS = 20 };
enum { WITHOUT_ROWS, BOLDLY_FIRST, CAREFULLY_FIRST };

static int meets_row(const solver_t *w)
{
    int i;
    for (i = 0; i < ROWS; ++i)
        if (w->busy[i])
            return 1;
    return 0;
}

/* Find the step to the quadratic model's minimum, first in the way that last did. `error` is that of the iterate. */
static int settle_active_set(solver_t *w, double error, int step_limit)
{
    int settled;
    memcpy(w->s, w->lambda, sizeof w->s);
    if (w->way == WITHOUT_ROWS) {
        settled = !meets_row(w) && revise_boldly(w, error, step_limit) && !meets_row(w);
    } else if (w->way == CAREFULLY_FIRST) {
        settled = revise_carefully(w, step_limit);
        if (!settled) {
            w->way = BOLDLY_FIRST;
            memcpy(w->lambda, w->s, sizeof w->s);
            choose_at_iterate(w);
            settled = revise_boldly(w, error, step_limit);
        }
    } else {
        settled = revise_boldly(w, error, step_limit);
        if (!settled && revise_carefully(w, step_limit)) {
            w->way = CAREFULLY_FIRST;
            settled = 1;
        }
    }
    return settled && is_finite(sum(w->by_stage, w->n + 1));
}

static double with_stationarity(solver_t *w, double error)
{
    const double dual = stationarity_error(w);
    return worse(error, dual <= w->tolerance[0] ? dual : dual / dual_scale(w));
}

/* Solve the quadratic model. On failure the model still belongs to the iterate. */
static int active_set_subproblem(solver_t *w, int step_limit)
{
    int attempt;
    /* Pinning costs digits; a second step wins them back. */
    for (attempt = 0; attempt < 2; ++attempt) {
        if (!settle_active_set(w, choose_at_iterate(w), step_limit))
            return 0;
        move_iterate(w, 1.0);
        follow_model(w, 1.0);
        w->error = with_stationarity(w, w->error);
        if (w->error <= w->tolerance[0])
            return 1;
    }
    return 0;
}

/* Solve the problem by full SQP steps, for as long as they reduce the KKT error. */
static int active_set_sqp(solver_t *w, int step_limit)
{
    double previous = DBL_MAX, before_previous = DBL_MAX;
    int subproblem;
    for (subproblem = 0; subproblem < MAX_SUBPROBLEMS; ++subproblem) {
        linearise(w);
        w->error = with_stationarity(w, worse(choose_at_iterate(w), defect_norms(w).largest));
        if (w->error <= w->tolerance[0])
            return is_finite(sum(w->stage_cost, w->n + 1));
        if (!(w->error < larger(previous, before_previous))) {
            if (subproblem > 0)
                move_iterate(w, -1.0);
            return 0;
        }
        before_previous = subproblem > 0 ? previous : 10.0 * w->error;
        previous = w->error;
        if (!settle_active_set(w, previous, step_limit))
            return 0;
        move_iterate(w, 1.0);
    }
    return 0;
}
