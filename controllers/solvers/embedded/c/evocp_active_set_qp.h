/* Two active-set methods for the QP: a primal-dual one, and a parametric one.
 *
 * A row's indicator, lambda + g, classifies it: inactive up to 0, then active and held at g = 0 by a penalty, and if it
 * is soft, violated beyond rho. Each change of the active set costs one Riccati sweep. Neither method is sure to converge,
 * so both give up early. Until the interior-point method needs them for slacks, s holds the iterate's multipliers, and ds
 * the indicators or what `classify_row` works on. */

#define ACTIVE_PENALTY BY_PRECISION(1e8, 1e4)
#define HOMOTOPY_REGULARISATION BY_PRECISION(1e-8, 1e-6)
#define MARGIN BY_PRECISION(1e-7, 1e-5) /* by which an indicator must leave its range: the penalty has no more digits */
enum { MIN_UPDATES = 10, MAX_UPDATES = 20, MAX_DIVERGENCES = 2, MIN_BREAKPOINTS = 3, MAX_BREAKPOINTS = 24 };

/* Classify each slot by its multiplier and by its value, which is in ds. Returns their KKT error.
 * The loops have no branch, so they vectorise. */
static double classify_row(solver_t *w, const row_t *row)
{
    const int first = first_slot(row);
    const int end = end_slot(row, w->n);
    norms_t errors = { 0.0, 0.0 };
    int i;
    if (is_soft(row)) {
        for (i = first; i < end; ++i) {
            const double lambda = w->lambda[i];
            const double g = w->ds[i];
            const double indicator = lambda + g;
            const double rho = w->rho[i];
            const double sigma = w->sigma[i];
            const double weight = (indicator > rho) ? sigma : ACTIVE_PENALTY;
            const double target = ((indicator > rho) ? rho : lambda) + (weight * w->g[i]);
            const double violated = larger(fabs(lambda - rho - (sigma * g)), -g * (1.0 + sigma));
            const double error = (indicator > rho) ? violated : (g * larger(1.0, lambda));
            w->weight[i] = (indicator <= 0.0) ? 0.0 : weight;
            w->target[i] = (indicator <= 0.0) ? 0.0 : target;
            w->ds[i] = (indicator <= 0.0) ? lambda : error;
        }
    } else {
        for (i = first; i < end; ++i) {
            const double lambda = w->lambda[i];
            const double g = w->ds[i];
            const double indicator = lambda + g;
            const double target = lambda + (ACTIVE_PENALTY * w->g[i]);
            const double error = g * larger(1.0, lambda);
            w->weight[i] = (indicator <= 0.0) ? 0.0 : ACTIVE_PENALTY;
            w->target[i] = (indicator <= 0.0) ? 0.0 : target;
            w->ds[i] = (indicator <= 0.0) ? lambda : error;
        }
    }
    add_to_norms(&errors, w->ds + first, end - first);
    return errors.largest;
}

/* Most rows are inactive and stay so; these two pass them by. They return the rows' KKT error. */
static double classify_at_iterate(solver_t *w)
{
    const row_t *row;
    double error = 0.0;
    for (row = ROW; row != &ROW[ROWS]; ++row) {
        const int first = first_slot(row);
        const int count = end_slot(row, w->n) - first;
        const size_t size = (size_t)(row[1].offset - row->offset) * sizeof(double);
        norms_t multipliers = { 0.0, 0.0 };
        if (!w->in_working_set[row - ROW] && holds(w, row))
            continue;
        (void)memset(w->weight + row->offset, 0, size);
        (void)memset(w->target + row->offset, 0, size);
        add_to_norms(&multipliers, w->lambda + first, count);
        w->in_working_set[row - ROW] = (multipliers.total != 0.0) || !holds(w, row);
        if (w->in_working_set[row - ROW]) {
            (void)memcpy(w->ds + first, w->g + first, (size_t)count * sizeof(double));
            error = worse(error, classify_row(w, row));
        } else {
            (void)memset(w->lambda + row->offset, 0, size);
        }
    }
    return error;
}

static double classify_after_step(solver_t *w)
{
    const row_t *row;
    double error = 0.0;
    for (row = ROW; row != &ROW[ROWS]; ++row) {
        const int first = first_slot(row);
        const int end = end_slot(row, w->n);
        int i;
        if (!w->in_working_set[row - ROW] && none_positive(w->g + first, w->dg + first, end - first))
            continue;
        w->in_working_set[row - ROW] = 1;
        for (i = first; i < end; ++i) {
            w->lambda[i] = w->target[i] + (w->weight[i] * w->dg[i]);
            w->ds[i] = w->g[i] + w->dg[i];
        }
        error = worse(error, classify_row(w, row));
    }
    return error;
}

/* Update all rows at once, from the last active set. If the cost is strongly convex, this takes few sweeps however many
 * rows change. If it is not, a row that is dropped sends the step far away, and the error grows by orders. */
static int primal_dual_active_set(solver_t *w, double error, int step_limit)
{
    double best_error = DBL_MAX;
    int iteration;
    int divergences = 0;
    int limit = MIN_UPDATES;
    for (iteration = 0; (iteration < limit) && (iteration < MAX_UPDATES) && (w->steps < step_limit); ++iteration) {
        ++w->steps;
        if (!newton_step(w, 0.0))
            return 0;
        w->error = classify_after_step(w);
        if (w->error <= w->tolerance[0])
            return 1;
        if ((w->error > (1e3 * larger(1.0, error))) && (++divergences == MAX_DIVERGENCES))
            return 0;
        if (w->error < best_error) { /* not a cycle, so go on */
            best_error = w->error;
            limit = ((iteration + 4) > limit) ? (iteration + 4) : limit;
        }
    }
    return 0;
}

static void set_indicator(solver_t *w, int i, int soft, double indicator)
{
    const int violated = soft && (indicator > w->rho[i]);
    w->ds[i] = indicator;
    w->weight[i] = violated ? w->sigma[i] : (indicator > 0.0) ? ACTIVE_PENALTY : 0.0;
    w->target[i] = (indicator > 0.0) ? ((violated ? w->rho[i] : w->s[i]) + (w->weight[i] * w->g[i])) : 0.0;
}

/* The homotopy begins at the last solution's set, as if the rows that it now violates were relaxed. */
static void start_homotopy(solver_t *w)
{
    const row_t *row;
    for (row = ROW; row != &ROW[ROWS]; ++row) {
        const int end = end_slot(row, w->n);
        const int soft = is_soft(row);
        int i;
        for (i = first_slot(row); i < end; ++i) {
            const double lambda = w->s[i];
            const double g = w->g[i];
            const double perturbation = 1e-5 * (1.0 + (0.01 * (i % 97))); /* unequal, against ties */
            if ((lambda > 1e-6) && ((lambda + g) > 0.0))
                set_indicator(w, i, soft, larger(perturbation, (soft && (lambda > w->rho[i])) ? (lambda + g) : lambda));
            else
                set_indicator(w, i, soft, smaller(-perturbation, g));
        }
    }
}

/* Put each indicator after a full step in lambda. Returns how many leave their range; `step_length` is where the first does. */
static int find_breakpoint(solver_t *w, double *step_length)
{
    const row_t *row;
    int leaving = 0;
    *step_length = 1.0;
    for (row = ROW; row != &ROW[ROWS]; ++row) {
        const int end = end_slot(row, w->n);
        const int soft = is_soft(row);
        int i;
        for (i = first_slot(row); i < end; ++i) {
            const double from = w->ds[i];
            const double top = soft ? w->rho[i] : DBL_MAX;
            const int active = (from > 0.0) && (from <= top);
            const double low = (from <= 0.0) ? -DBL_MAX : active ? 0.0 : top;
            const double high = (from <= 0.0) ? 0.0 : active ? top : DBL_MAX;
            const double to = w->target[i] + (w->weight[i] * w->dg[i]) + (active ? 0.0 : (w->g[i] + w->dg[i]));
            w->lambda[i] = to;
            if ((to < (low - MARGIN)) || (to > (high + MARGIN))) {
                *step_length = smaller(*step_length,
                                       (((to < low) ? (low - (0.1 * MARGIN)) : (high + (0.1 * MARGIN))) - from) / (to - from));
                ++leaving;
            }
        }
    }
    return leaving;
}

/* Follow the homotopy from the last QP to this one, and change one row at each breakpoint of that path.
 * This copes with a flat cost, and with a limit on a state that takes over from a control's bound. */
static int parametric_active_set(solver_t *w, int step_limit)
{
    int breakpoint;
    int min_leaving = (int)(sizeof w->g / sizeof *w->g);
    fill_working_set(w);
    start_homotopy(w);
    for (breakpoint = 0; (breakpoint < MAX_BREAKPOINTS) && (w->steps < step_limit); ++breakpoint) {
        const row_t *row;
        double step_length;
        int leaving;
        int i;
        ++w->steps;
        if (!newton_step(w, HOMOTOPY_REGULARISATION))
            return 0;
        leaving = find_breakpoint(w, &step_length);
        if (leaving == 0) {
            w->error = classify_after_step(w);
            return is_finite(w->error);
        }
        min_leaving = (leaving < min_leaving) ? leaving : min_leaving;
        if ((breakpoint >= MIN_BREAKPOINTS) && ((breakpoint + min_leaving) > MAX_BREAKPOINTS))
            return 0;
        for (row = ROW; row != &ROW[ROWS]; ++row) {
            const int end = end_slot(row, w->n);
            const int soft = is_soft(row);
            for (i = first_slot(row); i < end; ++i)
                set_indicator(w, i, soft, w->ds[i] + (step_length * (w->lambda[i] - w->ds[i])));
        }
    }
    return 0;
}
