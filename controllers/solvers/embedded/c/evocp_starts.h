/* Where the interior-point method begins: its slacks and multipliers, afresh or from the last solution. */

/* Put s, e and their multipliers on the central path of a row whose value is g. */
static void centre_slot(solver_t *w, int kind, int i, double g, double mu)
{
    const double half = 0.5 * fabs(g);
    double minimum = 0.0;
    double product;
    double root;
    if (kind == KIND_QUADRATIC) {
        product = mu / w->sigma[i];
    } else {
        minimum = mu / (w->rho[i] + (w->sigma[i] * larger(g, 0.0)) + sqrt(w->sigma[i] * mu));
        product = minimum * minimum;
    }
    root = half + sqrt((half * half) + product);
    w->s[i] = minimum + ((g < 0.0) ? root : (product / root));
    w->e[i] = minimum + ((g < 0.0) ? (product / root) : root);
    w->lambda[i] = mu / w->s[i];
    w->nu[i] = (kind == KIND_QUADRATIC) ? 0.0 : (mu / w->e[i]);
}

/* Start every row as if it held with some margin. */
static void start_slacks(solver_t *w, double mu, double margin)
{
    const row_t *row;
    for (row = ROW; row != &ROW[ROWS]; ++row) {
        const int end = end_slot(row, w->n);
        int i;
        for (i = first_slot(row); i < end; ++i) {
            if (row->kind != KIND_BOUND) {
                centre_slot(w, row->kind, i, (row->kind == KIND_EQUALITY) ? 0.0 : -larger(fabs(w->g[i]), margin), mu);
                continue;
            }
            w->s[i] = larger(-w->g[i], w->bound_relaxation);
            w->lambda[i] = mu / w->s[i];
        }
    }
}

/* Make g + s - e = 0 in every row that has an e. */
static void centre_slacks(solver_t *w, double mu)
{
    const row_t *row;
    for (row = ROW; (row != &ROW[ROWS]) && (row->kind != KIND_BOUND); ++row) {
        const int end = end_slot(row, w->n);
        int i;
        for (i = first_slot(row); i < end; ++i)
            centre_slot(w, row->kind, i, w->g[i], mu);
    }
}

static void resume_slot(solver_t *w, const row_t *row, int i, double mu, double margin)
{
    const double g = w->g[i];
    const double before = is_hard(row) ? smaller(w->s[i], 0.5 * w->rho[i]) : w->s[i];
    const double violation = (is_soft(row) && (g > 0.0) && (before >= (0.9 * w->rho[i]))) ? g : 0.0;
    if (row->kind == KIND_QUADRATIC) {
        centre_slot(w, row->kind, i, ((before + g) > 0.0) ? (before / w->sigma[i]) : smaller(g, -margin), mu);
        return;
    }
    w->s[i] = larger(fabs(violation - g), margin);
    w->lambda[i] = larger(before, mu / w->s[i]);
    if (row->kind != KIND_BOUND) {
        w->nu[i] = larger(w->rho[i] + (w->sigma[i] * violation) - w->lambda[i], mu / larger(violation, margin));
        w->e[i] = larger(violation, mu / w->nu[i]);
    }
}

/* Each half of an equality keeps about half of the penalty; their difference is its multiplier. */
static void resume_equality(solver_t *w, int lower, int upper, double mu)
{
    const double limit = 0.4 * w->rho[lower];
    const double half = larger(-limit, smaller(0.5 * (w->s[upper] - w->s[lower]), limit));
    centre_slot(w, KIND_EQUALITY, lower, 0.0, mu);
    centre_slot(w, KIND_EQUALITY, upper, 0.0, mu);
    w->lambda[upper] += half, w->nu[upper] -= half;
    w->lambda[lower] -= half, w->nu[lower] += half;
}

/* Start every row from its multiplier, which is in s. Without them a warm start is no better than a cold one. */
static void resume_slacks(solver_t *w, double mu, double margin, int bounds_hold)
{
    const row_t *row;
    for (row = ROW; row != &ROW[ROWS]; row += (row->kind == KIND_EQUALITY) ? 2 : 1) {
        const int first = first_slot(row);
        const int end = end_slot(row, w->n);
        int i;
        for (i = first; i < end; ++i) {
            if (row->kind == KIND_EQUALITY)
                resume_equality(w, i, i - first + first_slot(row + 1), mu);
            else
                resume_slot(w, row, i, mu, ((row->kind == KIND_BOUND) && bounds_hold) ? w->bound_relaxation : margin);
        }
    }
}
