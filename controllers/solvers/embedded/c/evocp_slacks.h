/* The rows in the interior-point method: g + s - e = 0, with s * lambda = e * nu = mu.
 *
 * A BOUND row has no e. In a QUADRATIC row e may take any sign, so it has no nu and no barrier. */

#define PENALTY_ROUNDING BY_PRECISION(1e-9, 1e-6)

static void penalise_hard_rows(solver_t *w, double penalty)
{
    const row_t *row;
    for (row = ROW; row != &ROW[ROWS]; ++row) {
        const int end = is_hard(row) ? end_slot(row, w->n) : 0;
        int i;
        for (i = first_slot(row); i < end; ++i)
            w->rho[i] = penalty;
    }
}

/* With `elastic_only`, only as far as e admits it: the rest is a residual that Newton steps remove. */
static double hard_violation(const solver_t *w, int elastic_only)
{
    const row_t *row;
    double violation = 0.0;
    for (row = ROW; row != &ROW[ROWS]; ++row) {
        const int end = is_hard(row) ? end_slot(row, w->n) : 0;
        int i;
        for (i = first_slot(row); i < end; ++i)
            violation = larger(violation, elastic_only ? smaller(w->g[i], w->e[i]) : w->g[i]);
    }
    return violation;
}

/* Set weight and target. `dual_regularisation` caps the weights of rows on states, which would else drown the Hessian. */
static void eliminate_slacks(solver_t *w, double mu, double dual_regularisation)
{
    const row_t *row;
    for (row = ROW; row != &ROW[ROWS]; ++row) {
        const int end = end_slot(row, w->n);
        int i = first_slot(row);
        if (row->kind == KIND_BOUND) {
            for (; i < end; ++i) {
                const double per_s = 1.0 / w->s[i];
                w->weight[i] = w->lambda[i] * per_s;
                w->target[i] = (mu * per_s) + (w->weight[i] * (w->g[i] + w->s[i]));
            }
        } else {
            const double mu_e = (row->kind == KIND_QUADRATIC) ? 0.0 : mu;
            const double keeps_e = row->kind != KIND_QUADRATIC;
            for (; i < end; ++i) {
                const double lambda = w->lambda[i];
                const double e = w->e[i];
                const double unit = (keeps_e * e) + (1.0 - keeps_e);
                const double per_curvature = 1.0 / ((w->sigma[i] * unit) + w->nu[i]);
                const double compliance = unit * per_curvature;
                /* de = drift + compliance * (the change in lambda); until the step is known, de and ds hold these two. */
                const double drift = (mu_e * per_curvature) + (compliance * (lambda - w->rho[i] - (w->sigma[i] * e)));
                const double share = 1.0 / (w->s[i] + (lambda * (compliance + dual_regularisation)));
                w->de[i] = drift;
                w->ds[i] = compliance;
                w->weight[i] = lambda * share;
                w->target[i] = lambda + (share * (mu + (lambda * (w->g[i] - e - drift))));
            }
        }
    }
}

typedef struct {
    double primal, dual; /* the largest share of a slack, and of a multiplier, that a full step takes away */
    double slope;        /* of the penalties and barriers */
} boundary_step_t;

/* After the Newton step: ds, de, and in target the change in lambda */
static boundary_step_t recover_slacks(solver_t *w, double mu)
{
    const row_t *row;
    boundary_step_t step;
    double primal = 0.0;
    double dual = 0.0;
    double slope = 0.0;
    for (row = ROW; row != &ROW[ROWS]; ++row) {
        const int first = first_slot(row);
        const int end = end_slot(row, w->n);
        int i;
        if (row->kind == KIND_BOUND) {
            for (i = first; i < end; ++i) {
                w->target[i] += (w->weight[i] * w->dg[i]) - w->lambda[i];
                w->ds[i] = -(w->g[i] + w->s[i] + w->dg[i]);
            }
        } else {
            for (i = first; i < end; ++i) {
                const double change = w->target[i] - w->lambda[i] + (w->weight[i] * w->dg[i]);
                const double compliance = w->ds[i];
                const double ds = (mu - (w->s[i] * (w->lambda[i] + change))) / w->lambda[i];
                /* Two equal formulas for de: a large compliance would magnify rounding in the first. */
                const double by_dual = w->de[i] + (compliance * change);
                const double by_primal = w->g[i] - w->e[i] + w->s[i] + w->dg[i] + ds;
                w->target[i] = change;
                w->de[i] = (compliance < 1.0) ? by_dual : by_primal;
                w->ds[i] = ds;
            }
        }
        for (i = first; i < end; ++i) {
            const double loss = -w->ds[i] / w->s[i];
            primal = larger(primal, loss);
            slope += mu * loss;
            if (-w->target[i] > (dual * w->lambda[i]))
                dual = -w->target[i] / w->lambda[i];
        }
        if (row->kind == KIND_QUADRATIC) {
            for (i = first; i < end; ++i)
                slope += w->sigma[i] * w->e[i] * w->de[i];
        } else if (row->kind != KIND_BOUND) {
            for (i = first; i < end; ++i) {
                const double per_e = 1.0 / w->e[i];
                const double loss = -w->de[i] * per_e;
                const double nu_loss = (w->nu[i] * (1.0 - loss)) - (mu * per_e);
                primal = larger(primal, loss);
                slope += (mu * loss) + ((w->rho[i] + (w->sigma[i] * w->e[i])) * w->de[i]);
                w->weight[i] = -nu_loss; /* the change in nu */
                if (nu_loss > (dual * w->nu[i]))
                    dual = nu_loss / w->nu[i];
            }
        }
    }
    step.primal = primal;
    step.dual = dual;
    step.slope = slope;
    return step;
}

static void move_slacks(solver_t *w, double primal, double dual)
{
    const row_t *row;
    for (row = ROW; row != &ROW[ROWS]; ++row) {
        const int first = first_slot(row);
        const int end = end_slot(row, w->n);
        const double nu_share = (row->kind == KIND_QUADRATIC) ? 0.0 : dual;
        int i;
        for (i = first; i < end; ++i) {
            w->s[i] += primal * w->ds[i];
            w->lambda[i] += dual * w->target[i];
        }
        if (row->kind == KIND_BOUND)
            continue;
        for (i = first; i < end; ++i) {
            w->e[i] += primal * w->de[i];
            w->nu[i] += nu_share * w->weight[i];
        }
    }
}

typedef struct {
    norms_t primal;     /* of the defects and of g + s - e */
    double cost;        /* with the penalties */
    double logarithms;  /* of all slacks that have a barrier */
    double elastic_dual_error; /* the largest derivative of the Lagrangian by an e */
    double max_complementarity;
    double min_complementarity;
} barrier_terms_t;

/* One logarithm serves many slacks: their product is taken until it nears the end of the range. */
static double keep_in_range(double product, double *logarithms)
{
    if ((product > BY_PRECISION(1e-200, 1e-12)) && (product < BY_PRECISION(1e200, 1e12)))
        return product;
    *logarithms += log(product);
    return 1.0;
}

/* Where a row is well inside its limit, its slack can follow it exactly, whatever its curvature. */
static double fitted_slack(const solver_t *w, int i)
{
    const double margin = w->e[i] - w->g[i];
    return (margin > (0.5 * w->s[i])) ? margin : w->s[i];
}

static void fit_slacks(solver_t *w)
{
    const row_t *row;
    for (row = ROW; (row != &ROW[ROWS]) && (row->kind != KIND_BOUND); ++row) {
        const int end = end_slot(row, w->n);
        int i;
        for (i = first_slot(row); i < end; ++i)
            w->s[i] = fitted_slack(w, i);
    }
}

static barrier_terms_t evaluate_barrier(const solver_t *w)
{
    const row_t *row;
    barrier_terms_t now;
    const norms_t defects = defect_norms(w);
    double largest = defects.largest;
    double total = defects.total;
    double cost = sum(w->stage_cost, w->n + 1);
    double product = 1.0;
    double logarithms = 0.0;
    double elastic_dual_error = 0.0;
    double max_product = 0.0;
    double min_product = DBL_MAX;
    for (row = ROW; row != &ROW[ROWS]; ++row) {
        const int first = first_slot(row);
        const int end = end_slot(row, w->n);
        const int kind = row->kind;
        int i;
        for (i = first; i < end; ++i) {
            double slacks = (kind == KIND_BOUND) ? w->s[i] : fitted_slack(w, i);
            double residual = w->g[i] + slacks;
            double high = slacks * w->lambda[i];
            double low = high;
            if (kind != KIND_BOUND) {
                const double e = w->e[i];
                const double rise = w->sigma[i] * e;
                residual -= e;
                cost += (w->rho[i] + (0.5 * rise)) * e;
                /* Relative to a large penalty, whose rounding alone can exceed the tolerance */
                elastic_dual_error = larger(elastic_dual_error,
                                     fabs(w->rho[i] + rise - w->lambda[i] - w->nu[i]) - (PENALTY_ROUNDING * w->rho[i]));
                if (kind != KIND_QUADRATIC) {
                    slacks *= e;
                    high = larger(high, e * w->nu[i]);
                    low = smaller(low, e * w->nu[i]);
                }
            }
            largest = larger(largest, fabs(residual));
            total += fabs(residual);
            max_product = larger(max_product, high);
            min_product = smaller(min_product, low);
            product = keep_in_range(product * slacks, &logarithms);
        }
    }
    now.primal.largest = is_finite(total) ? largest : total;
    now.primal.total = total;
    now.cost = cost;
    now.logarithms = logarithms + log(product);
    now.elastic_dual_error = elastic_dual_error;
    now.max_complementarity = max_product;
    now.min_complementarity = min_product;
    return now;
}
