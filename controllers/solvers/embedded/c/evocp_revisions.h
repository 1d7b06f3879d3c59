/* Two ways to find the rows that are active at the quadratic model's minimum.
 *
 * A row's place, lambda + g, says how it is treated: inactive up to 0, then pinned at g = 0, and if it is soft,
 * violated beyond rho. Each revision of that choice costs one Riccati sweep. Neither way has a guarantee, so both give
 * up early. Until the interior-point method needs them for slacks, s holds the iterate's multipliers and ds the places,
 * or what `choose_row` works on. */

#define PINNING_WEIGHT BY_PRECISION(1e8, 1e4)
#define PATH_REGULARISATION BY_PRECISION(1e-8, 1e-6)
#define MARGIN BY_PRECISION(1e-7, 1e-5) /* by which a place must leave its range: pinning has no more digits */
enum { SURE_REVISIONS = 10, MAX_REVISIONS = 20, MAX_DIVERGENCES = 2, MIN_TURNS = 3, MAX_TURNS = 24 };

/* Choose each slot's treatment from its multiplier and from its value, which is in ds. Returns their KKT error.
 * The loops have no branch, so they vectorise. */
static double choose_row(solver_t *w, const row_t *row)
{
    const int first = first_slot(row), end = end_slot(row, w->n);
    norms_t errors = { 0.0, 0.0 };
    int i;
    if (is_soft(row)) {
        for (i = first; i < end; ++i) {
            const double lambda = w->lambda[i], g = w->ds[i], place = lambda + g, rho = w->rho[i], sigma = w->sigma[i];
            const double weight = place > rho ? sigma : PINNING_WEIGHT, target = (place > rho ? rho : lambda) + weight * w->g[i];
            const double violated = larger(fabs(lambda - rho - sigma * g), -g * (1.0 + sigma));
            const double error = place > rho ? violated : g * larger(1.0, lambda);
            w->weight[i] = place <= 0.0 ? 0.0 : weight;
            w->target[i] = place <= 0.0 ? 0.0 : target;
            w->ds[i] = place <= 0.0 ? lambda : error;
        }
    } else {
        for (i = first; i < end; ++i) {
            const double lambda = w->lambda[i], g = w->ds[i], place = lambda + g;
            const double target = lambda + PINNING_WEIGHT * w->g[i], error = g * larger(1.0, lambda);
            w->weight[i] = place <= 0.0 ? 0.0 : PINNING_WEIGHT;
            w->target[i] = place <= 0.0 ? 0.0 : target;
            w->ds[i] = place <= 0.0 ? lambda : error;
        }
    }
    add_to_norms(&errors, w->ds + first, end - first);
    return errors.largest;
}

/* Most rows are inactive and stay so; these two pass them by. They return the rows' KKT error. */
static double choose_at_iterate(solver_t *w)
{
    const row_t *row;
    double error = 0.0;
    for (row = ROW; row != ROW + ROWS; ++row) {
        const int first = first_slot(row), count = end_slot(row, w->n) - first;
        const size_t size = (size_t)(row[1].offset - row->offset) * sizeof(double);
        norms_t multipliers = { 0.0, 0.0 };
        if (!w->busy[row - ROW] && holds(w, row))
            continue;
        memset(w->weight + row->offset, 0, size);
        memset(w->target + row->offset, 0, size);
        add_to_norms(&multipliers, w->lambda + first, count);
        w->busy[row - ROW] = multipliers.total != 0.0 || !holds(w, row);
        if (w->busy[row - ROW]) {
            memcpy(w->ds + first, w->g + first, (size_t)count * sizeof(double));
            error = worse(error, choose_row(w, row));
        } else {
            memset(w->lambda + row->offset, 0, size);
        }
    }
    return error;
}

static double choose_after_step(solver_t *w)
{
    const row_t *row;
    double error = 0.0;
    for (row = ROW; row != ROW + ROWS; ++row) {
        const int first = first_slot(row), end = end_slot(row, w->n);
        int i;
        if (!w->busy[row - ROW] && none_positive(w->g + first, w->dg + first, end - first))
            continue;
        w->busy[row - ROW] = 1;
        for (i = first; i < end; ++i) {
            w->lambda[i] = w->target[i] + w->weight[i] * w->dg[i];
            w->ds[i] = w->g[i] + w->dg[i];
        }
        error = worse(error, choose_row(w, row));
    }
    return error;
}

/* Revise all rows at once, from the set last chosen. If the cost is well curved, this takes few sweeps however many
 * rows change. If it is not, a row that is let go sends the step far away, and the error grows by orders. */
static int revise_boldly(solver_t *w, double error, int step_limit)
{
    double least = DBL_MAX;
    int revision, blunders = 0, most = SURE_REVISIONS;
    for (revision = 0; revision < most && revision < MAX_REVISIONS && w->steps < step_limit; ++revision) {
        ++w->steps;
        if (!newton_step(w, 0.0))
            return 0;
        w->error = choose_after_step(w);
        if (w->error <= w->tolerance[0])
            return 1;
        if (w->error > 1e3 * larger(1.0, error) && ++blunders == MAX_DIVERGENCES)
            return 0;
        if (w->error < least) { /* not a cycle, so go on */
            least = w->error;
            most = revision + 4 > most ? revision + 4 : most;
        }
    }
    return 0;
}

static void place_slot(solver_t *w, int i, int soft, double place)
{
    const int violated = soft && place > w->rho[i];
    w->ds[i] = place;
    w->weight[i] = violated ? w->sigma[i] : place > 0.0 ? PINNING_WEIGHT : 0.0;
    w->target[i] = place > 0.0 ? (violated ? w->rho[i] : w->s[i]) + w->weight[i] * w->g[i] : 0.0;
}

/* The path begins at the last solution's set, as if the rows that it now violates were relaxed. */
static void start_path(solver_t *w)
{
    const row_t *row;
    for (row = ROW; row != ROW + ROWS; ++row) {
        const int end = end_slot(row, w->n), soft = is_soft(row);
        int i;
        for (i = first_slot(row); i < end; ++i) {
            const double lambda = w->s[i], g = w->g[i], least = 1e-5 * (1.0 + 0.01 * (i % 97)); /* unequal, against ties */
            if (lambda > 1e-6 && lambda + g > 0.0)
                place_slot(w, i, soft, larger(least, soft && lambda > w->rho[i] ? lambda + g : lambda));
            else
                place_slot(w, i, soft, smaller(-least, g));
        }
    }
}

/* Put each place after a full step in lambda. Returns how many leave their range; `share` is where the first does. */
static int find_turn(solver_t *w, double *share)
{
    const row_t *row;
    int leaving = 0;
    *share = 1.0;
    for (row = ROW; row != ROW + ROWS; ++row) {
        const int end = end_slot(row, w->n), soft = is_soft(row);
        int i;
        for (i = first_slot(row); i < end; ++i) {
            const double from = w->ds[i], top = soft ? w->rho[i] : DBL_MAX;
            const int pinned = from > 0.0 && from <= top;
            const double low = from <= 0.0 ? -DBL_MAX : pinned ? 0.0 : top, high = from <= 0.0 ? 0.0 : pinned ? top : DBL_MAX;
            const double to = w->target[i] + w->weight[i] * w->dg[i] + (pinned ? 0.0 : w->g[i] + w->dg[i]);
            w->lambda[i] = to;
            if (to < low - MARGIN || to > high + MARGIN) {
                *share = smaller(*share, ((to < low ? low - 0.1 * MARGIN : high + 0.1 * MARGIN) - from) / (to - from));
                ++leaving;
            }
        }
    }
    return leaving;
}

/* Follow the solution as the last problem turns into this one, and revise one row at each turn of that path.
 * This copes with a flat cost, and with a limit on a state that takes over from a control's bound. */
static int revise_carefully(solver_t *w, int step_limit)
{
    int turn, fewest = (int)(sizeof w->g / sizeof *w->g);
    wake_rows(w);
    start_path(w);
    for (turn = 0; turn < MAX_TURNS && w->steps < step_limit; ++turn) {
        const row_t *row;
        double share;
        int leaving, i;
        ++w->steps;
        if (!newton_step(w, PATH_REGULARISATION))
            return 0;
        leaving = find_turn(w, &share);
        if (leaving == 0) {
            w->error = choose_after_step(w);
            return is_finite(w->error);
        }
        fewest = leaving < fewest ? leaving : fewest;
        if (turn >= MIN_TURNS && turn + fewest > MAX_TURNS)
            return 0;
        for (row = ROW; row != ROW + ROWS; ++row) {
            const int end = end_slot(row, w->n), soft = is_soft(row);
            for (i = first_slot(row); i < end; ++i)
                place_slot(w, i, soft, w->ds[i] + share * (w->lambda[i] - w->ds[i]));
        }
    }
    return 0;
}
