/* The Riccati recursion on dense matrices, for problems that are too large to write it out.
 *
 * A stage's Hessian is `square`, of which the lower triangle counts. Its controls are eliminated from the last
 * to the first, so that control c is gain[c] * [the states; the controls before it], plus a constant. */

enum { NU = NZ - NX, EVEN_NX = NX + (NX % 2) };

/* Returns 0 if the stage's model has no minimum. */
static int factor_stage(solver_t *w, int k, double regularisation)
{
    line_t *const square = w->square, *const gain = w->gain[k], *const to_go = w->cost_to_go[k];
    int c;
    int i;
    int j;
    fill_square(w, k);
    add_own_hessian(w, k, regularisation);
    for (c = NU - 1; c >= 0; --c) {
        line_t line;
        double per_pivot;
        if (!(square[NX + c][NX + c] > MIN_PIVOT))
            return 0;
        w->per_pivot[k][c] = per_pivot = -1.0 / square[NX + c][NX + c];
        for (j = 0; j < WIDTH; ++j) /* what lies above the diagonal is left over from other stages and solves */
            line[j] = (j <= (NX + c)) ? square[NX + c][j] : 0.0;
        for (j = 0; j < WIDTH; ++j)
            gain[c][j] = per_pivot * line[j];
        for (i = NX; i < (NX + c); ++i) {
            const double factor = gain[c][i];
            for (j = 0; j < WIDTH; ++j)
                square[i][j] += factor * line[j];
        }
    }
    eliminate(to_go, square, gain, square + NX);
    for (i = 1; i < NX; ++i)
        for (j = 0; j < i; ++j)
            to_go[j][i] = to_go[i][j];
    return 1;
}

/* The last stage whose factors no longer hold, or -1. A change of the active set mostly touches early ones only. */
static int last_changed_stage(const solver_t *w, double regularisation)
{
    const row_t *row;
    int last = -1;
    if (!w->factored || (regularisation != w->factored_shift))
        return w->n;
    for (row = ROW; row != &ROW[ROWS]; ++row) {
        const int stage_0 = row->offset - ((row->span == SPAN_LAST) ? w->n : 0);
        const int first = first_slot(row);
        int i;
        for (i = end_slot(row, w->n) - 1; (i >= first) && ((i - stage_0) > last); --i)
            if (w->weight[i] != w->factored_weight[i])
                last = i - stage_0;
    }
    return last;
}

static int factor(solver_t *w, double regularisation)
{
    int k = last_changed_stage(w, regularisation);
    w->factored = 0;
    if (k == w->n) {
        (void)memset(w->cost_to_go[k--], 0, sizeof w->cost_to_go[0]);
        last_hessian(w, regularisation);
    }
    for (; k >= 0; --k)
        if (!factor_stage(w, k, regularisation))
            return 0;
    (void)memcpy(w->factored_weight, w->weight, sizeof w->weight);
    w->factored_shift = regularisation;
    return w->factored = 1;
}

/* result = gradient_to_go + cost_to_go * dx, at stage k */
static void gradient_at(solver_t *w, int k, const double *dx, double *result)
{
    double total[EVEN_NX];
    int i;
    int j;
    (void)memset(total, 0, sizeof total);
    for (i = 0; i < NX; ++i)
        for (j = 0; j < EVEN_NX; ++j)
            total[j] += dx[i] * w->cost_to_go[k][i][j];
    for (j = 0; j < NX; ++j)
        result[j] = w->gradient_to_go[k][j] + total[j];
}

/* The recursion, and the step of the first state. The controls' constants are left in their dz. */
static void sweep_backward(solver_t *w, double regularisation)
{
    int k;
    int c;
    int i;
    int j;
    complete_model(w);
    if (!factor(w, regularisation)) {
        w->min_pivot = 0.0;
        return;
    }
    own_gradients(w);
    for (i = 0; i < NX; ++i)
        w->gradient_to_go[w->n][i] = w->dz[i][w->n];
    for (k = w->n - 1; k >= 0; --k) {
        double defect[NX];
        double next[NX];
        line_t total;
        for (i = 0; i < NX; ++i)
            defect[i] = w->defect[i][k];
        gradient_at(w, k + 1, defect, next);
        (void)memset(total, 0, sizeof total);
        for (i = 0; i < NX; ++i)
            for (j = 0; j < WIDTH; ++j)
                total[j] += next[i] * w->transition[k][i][j];
        for (j = 0; j < NZ; ++j)
            total[j] += w->dz[j][k];
        for (c = NU - 1; c >= 0; --c) {
            const double slope = total[NX + c];
            w->dz[NX + c][k] = w->per_pivot[k][c] * slope;
            for (j = 0; j < WIDTH; ++j)
                total[j] += slope * w->gain[k][c][j];
        }
        (void)memcpy(w->gradient_to_go[k], total, sizeof w->gradient_to_go[k]);
    }
    first_step(w);
}

/* Of an even count. The even and the odd terms are summed apart, as a vector register would. */
static double dot(const double *a, const double *b, int count)
{
    double even = 0.0;
    double odd = 0.0;
    int j;
    for (j = 0; j < count; j += 2) {
        even += a[j] * b[j];
        odd += a[j + 1] * b[j + 1];
    }
    return even + odd;
}

/* The other steps; by_stage gets the cost's slope along them */
static void sweep_forward(solver_t *w)
{
    int k;
    int c;
    int i;
    for (k = 0; k <= w->n; ++k) {
        double costate[NX];
        line_t step;
        (void)memset(step, 0, sizeof step);
        for (i = 0; i < NX; ++i)
            step[i] = w->dz[i][k];
        gradient_at(w, k, step, costate);
        for (i = 0; i < NX; ++i)
            w->dcostate[i][k] = costate[i] - w->costate[i][k];
        if (k == w->n)
            break;
        for (c = 0; c < NU; ++c)
            step[NX + c] = w->dz[NX + c][k] += dot(w->gain[k][c], step, WIDTH);
        for (i = 0; i < NX; ++i)
            w->dz[i][k + 1] = w->defect[i][k] + dot(w->transition[k][i], step, WIDTH);
    }
    row_steps(w);
}
