/* The fast path: an active-set method, which from the last solution mostly takes one to three Riccati sweeps.
 * When it gives up, the interior-point method takes over, from the multipliers that it leaves in s. */

enum { MAX_SUBPROBLEMS = 20 };
enum { UNCONSTRAINED, PRIMAL_DUAL_FIRST, PARAMETRIC_FIRST };

static int any_row_active(const solver_t *w)
{
    int i;
    for (i = 0; i < ROWS; ++i)
        if (w->in_working_set[i])
            return 1;
    return 0;
}

/* Find the step to the quadratic model's minimum, first by the method that last succeeded. `error` is that of the iterate. */
static int solve_qp(solver_t *w, double error, int step_limit)
{
    int solved;
    (void)memcpy(w->s, w->lambda, sizeof w->s);
    if (w->qp_method == UNCONSTRAINED) {
        solved = !any_row_active(w) && primal_dual_active_set(w, error, step_limit) && !any_row_active(w);
    } else if (w->qp_method == PARAMETRIC_FIRST) {
        solved = parametric_active_set(w, step_limit);
        if (!solved) {
            w->qp_method = PRIMAL_DUAL_FIRST;
            (void)memcpy(w->lambda, w->s, sizeof w->s);
            classify_at_iterate(w);
            solved = primal_dual_active_set(w, error, step_limit);
        }
    } else {
        solved = primal_dual_active_set(w, error, step_limit);
        if (!solved && parametric_active_set(w, step_limit)) {
            w->qp_method = PARAMETRIC_FIRST;
            solved = 1;
        }
    }
    return solved && is_finite(sum(w->by_stage, w->n + 1));
}

static double with_stationarity(const solver_t *w, double error, double dual)
{
    return worse(error, (dual <= w->tolerance[0]) ? dual : (dual / dual_scale(w)));
}

/* Solve the quadratic model. On failure the model still belongs to the iterate. */
static int active_set_subproblem(solver_t *w, int step_limit)
{
    int attempt;
    /* The penalty on active rows costs digits; a second step wins them back. */
    for (attempt = 0; attempt < 2; ++attempt) {
        if (!solve_qp(w, classify_at_iterate(w), step_limit))
            return 0;
        move_iterate(w, 1.0);
        follow_model(w, 1.0);
        w->error = with_stationarity(w, w->error, stationarity_error(w));
        if (w->error <= w->tolerance[0])
            return 1;
    }
    return 0;
}

/* Solve the problem by full SQP steps, for as long as they reduce the KKT error. */
static int active_set_sqp(solver_t *w, int step_limit)
{
    double previous = DBL_MAX;
    double before_previous = DBL_MAX;
    int subproblem;
    w->drift = DBL_MAX;
    for (subproblem = 0; subproblem < MAX_SUBPROBLEMS; ++subproblem) {
        double primal;
        int is_slow;
        linearise(w);
        primal = worse(classify_at_iterate(w), defect_norms(w).largest);
        w->error = with_stationarity(w, primal, prepare_step(w, primal));
        if (w->error <= w->tolerance[0])
            return is_finite(sum(w->stage_cost, w->n + 1));
        if (!(w->error < larger(previous, before_previous))) {
            if (subproblem > 0)
                move_iterate(w, -1.0);
            return 0;
        }
        is_slow = w->error > (0.2 * previous);
        before_previous = (subproblem > 0) ? previous : (10.0 * w->error);
        previous = w->error;
        if (!solve_qp(w, previous, step_limit))
            return 0;
        if (is_slow)
            w->drift = DBL_MAX;
        move_iterate(w, 1.0);
    }
    return 0;
}
