/* A Runge-Kutta scheme, explicit or diagonally implicit, and its exact derivatives.
 *
 * `integrate` leaves each substep's points on a tape. The derivatives are taken from it only when they are needed:
 * a test for convergence gets by with an adjoint sweep, and a refused trial step with none. */

enum { MAX_NEWTON_STEPS = 50, UNKNOWNS = IMPLICIT ? FLOWING : 1 };

/* Gauss-Jordan elimination in place, with row pivoting. A singular matrix leaves entries that are not finite. */
static void invert(double a[UNKNOWNS][UNKNOWNS])
{
    int from[UNKNOWNS];
    int c;
    int i;
    int j;
    double line[UNKNOWNS];
    for (c = 0; c < UNKNOWNS; ++c) {
        double per_pivot;
        from[c] = c;
        for (i = c + 1; i < UNKNOWNS; ++i)
            if (fabs(a[i][c]) > fabs(a[from[c]][c]))
                from[c] = i;
        per_pivot = 1.0 / a[from[c]][c];
        a[from[c]][c] = 1.0;
        for (j = 0; j < UNKNOWNS; ++j) {
            line[j] = a[from[c]][j] * per_pivot;
            a[from[c]][j] = a[c][j];
        }
        for (i = 0; i < UNKNOWNS; ++i) {
            const double factor = a[i][c];
            if ((i == c) || (factor == 0.0))
                continue;
            a[i][c] = 0.0;
            for (j = 0; j < UNKNOWNS; ++j)
                a[i][j] -= factor * line[j];
        }
        (void)memcpy(a[c], line, sizeof line);
    }
    for (c = UNKNOWNS - 1; c >= 0; --c)
        for (i = 0; (i < UNKNOWNS) && (from[c] != c); ++i) {
            const double other = a[i][c];
            a[i][c] = a[i][from[c]];
            a[i][from[c]] = other;
        }
}

/* inverse[p] = (I - share * the increments' Jacobian)^-1 */
static void invert_point(solver_t *w, int k, int p)
{
    int i;
    int j;
    (void)memset(w->inverse[p], 0, sizeof w->inverse[p]);
    state_jacobian(w, k, p);
    for (i = 0; i < UNKNOWNS; ++i) {
        for (j = 0; j < UNKNOWNS; ++j)
            w->inverse[p][i][j] *= -BUTCHER_A[p][p];
        w->inverse[p][i][i] += 1.0;
    }
    invert(w->inverse[p]);
}

/* The Newton move from at[][p], by the inverse as it stands. Returns its size. */
static double newton_move(solver_t *w, int p, const double *base, double *move)
{
    double residual[UNKNOWNS];
    double size = 0.0;
    int i;
    int j;
    for (i = 0; i < UNKNOWNS; ++i)
        residual[i] = base[i] + (BUTCHER_A[p][p] * w->increment[p][i]) - w->at[i][p];
    for (i = 0; i < UNKNOWNS; ++i) {
        move[i] = 0.0;
        for (j = 0; j < UNKNOWNS; ++j)
            move[i] += w->inverse[p][i][j] * residual[j];
        size += fabs(move[i]) / (1.0 + fabs(base[i]));
    }
    return size;
}

#define NEWTON_TOLERANCE BY_PRECISION(1e-9, 1e-5)

/* Solve point = base + share * increment(point) by Newton's method. Without a solution the increment is not finite. */
static void solve_point(solver_t *w, int k, int p, const double *base)
{
    double move[UNKNOWNS];
    double rest[UNKNOWNS];
    double change = 1.0;
    double length = 1.0;
    int step;
    int i;
    for (step = 0; (step < MAX_NEWTON_STEPS) && (change > NEWTON_TOLERANCE); ++step) {
        double left;
        increments(w, k, p);
        left = (step > 0) ? newton_move(w, p, base, rest) : 1.0;
        /* Deuflhard's test: a move that leaves too much to do, by the same inverse, is taken back by half. */
        if ((step > 0) && (change > 1e-4) && !(left <= ((1.0 - (0.4 * length)) * change))) {
            length *= 0.5;
            for (i = 0; i < UNKNOWNS; ++i)
                w->at[i][p] -= length * move[i];
            continue;
        }
        if ((left > 1e-6) || (left > (0.01 * change)))
            invert_point(w, k, p);
        change = newton_move(w, p, base, move);
        length = 1.0;
        for (i = 0; i < UNKNOWNS; ++i)
            w->at[i][p] += move[i];
    }
    /* Not from the rates, which a stiff model would magnify the last error by */
    for (i = 0; i < UNKNOWNS; ++i)
        w->increment[p][i] = (change <= NEWTON_TOLERANCE) ? ((w->at[i][p] - base[i]) / BUTCHER_A[p][p])
                                                          : (DBL_MAX * (change + 2.0));
}

static void add_increment(double *values, double share, const double *increment)
{
    int i;
    if (share != 0.0)
        for (i = 0; i < FLOWING; ++i)
            values[i] += share * increment[i];
}

/* Fill next and the tape for stage k. */
static void integrate(solver_t *w, int k)
{
    double state[FLOWING];
    double base[FLOWING];
    int substep;
    int p;
    int i;
    for (i = 0; i < FLOWING; ++i)
        state[i] = w->z[FLOWS[i]][k];
    for (substep = 0; substep < SUBSTEPS; ++substep) {
        for (p = 0; p < POINTS; ++p) {
            const int implicit = IMPLICIT && (BUTCHER_A[p][p] != 0.0);
            (void)memcpy(base, state, sizeof base);
            for (i = 0; i < p; ++i)
                add_increment(base, BUTCHER_A[p][i], w->increment[i]);
            /* In a stiff model the last point is a far better guess than the base. */
            for (i = 0; i < FLOWING; ++i)
                w->at[i][p] = (implicit && (p > 0)) ? w->at[i][p - 1] : base[i];
            if (implicit)
                solve_point(w, k, p, base);
            else
                increments(w, k, p);
        }
        for (p = 0; p < POINTS; ++p)
            add_increment(state, BUTCHER_B[p], w->increment[p]);
        (void)memcpy(w->tape[k][substep], w->at, sizeof w->at);
    }
    for (i = 0; i < FLOWING; ++i)
        w->next[i][k] = state[i];
}

static void integrate_stages(solver_t *w)
{
    int k;
    for (k = 0; k < w->n; ++k)
        integrate(w, k);
    w->differentiated = 0;
}

static void replay(solver_t *w, int k, int substep)
{
    int p;
    (void)memcpy(w->at, w->tape[k][substep], sizeof w->at);
    rate_jacobians(w, k);
    for (p = 0; IMPLICIT && (p < POINTS); ++p)
        if (BUTCHER_A[p][p] != 0.0)
            invert_point(w, k, p);
}

/* adjoint = transition' * the next costate. stage_adjoints gets the weight of each point's increments in that product. */
static void sweep_adjoint(solver_t *w, int k)
{
    int substep;
    int i;
    (void)memset(w->adjoint, 0, sizeof w->adjoint);
    for (i = 0; i < FLOWING; ++i)
        w->adjoint[FLOWS[i]] = w->costate[FLOWS[i]][k + 1];
    for (substep = SUBSTEPS - 1; substep >= 0; --substep) {
        replay(w, k, substep);
        step_adjoint(w, k);
        if (CURVED)
            (void)memcpy(w->stage_adjoints[CURVED * substep], w->stage_adjoint, sizeof w->stage_adjoint);
    }
}

/* The transition's rows for the flowing states, and the lower triangle of their curvature */
static void differentiate_stage(solver_t *w, int k)
{
    int substep;
    int i;
    (void)memset(w->tangent, 0, sizeof w->tangent);
    for (i = 0; i < NZ; ++i)
        w->tangent[i][i] = 1.0;
    if (CURVED) {
        (void)memset(w->curvature[CURVED * k], 0, sizeof w->curvature[0]);
        sweep_adjoint(w, k);
    }
    for (substep = 0; substep < SUBSTEPS; ++substep) {
        if (!CURVED || (substep > 0)) /* the adjoint sweep has ended at the first */
            replay(w, k, substep);
        if (CURVED) {
            (void)memcpy(w->stage_adjoint, w->stage_adjoints[CURVED * substep], sizeof w->stage_adjoint);
            rate_hessians(w, k);
        }
        step_tangents(w, k);
        if (CURVED)
            add_curvature(w->curvature[CURVED * k], w->curvature[CURVED * k], w->point_tangent, w->hessian_tangent);
    }
    for (i = 0; i < FLOWING; ++i)
        (void)memcpy(w->transition[k][FLOWS[i]], w->tangent[FLOWS[i]], sizeof(line_t));
}

/* To be called before z or the costates leave the point that was linearised at */
static void differentiate(solver_t *w)
{
    int k;
    if (w->differentiated)
        return;
    for (k = 0; k < w->n; ++k)
        differentiate_stage(w, k);
    w->differentiated = 1;
    w->drift = 0.0;
}

static void times_costate(const solver_t *w, int k, double *total)
{
    int i;
    int j;
    (void)memset(total, 0, sizeof(line_t));
    for (i = 0; i < FLOWING; ++i)
        for (j = 0; j < WIDTH; ++j)
            total[j] += w->costate[FLOWS[i]][k + 1] * w->transition[k][FLOWS[i]][j];
}

/* In place of `differentiate`, after `pull_back`: keep the derivatives of an earlier iterate. The gradient takes up
 * their error, so that the steps still lead to the exact solution (adjoint-based inexact SQP). */
static void correct_gradient(solver_t *w)
{
    int k;
    int j;
    for (k = 0; (k < w->n) && !w->differentiated; ++k) {
        line_t total;
        times_costate(w, k, total);
        for (j = 0; j < NZ; ++j)
            w->gradient[j][k] += w->pulled_back[j][k] - total[j];
    }
    w->differentiated = 1;
}

/* pulled_back = transition' * the next costate, for the flowing states */
static void pull_back(solver_t *w)
{
    int k;
    int j;
    for (k = 0; k < w->n; ++k) {
        line_t total;
        if (w->differentiated) {
            times_costate(w, k, total);
        } else {
            sweep_adjoint(w, k);
            (void)memcpy(total, w->adjoint, sizeof w->adjoint);
        }
        for (j = 0; j < NZ; ++j)
            w->pulled_back[j][k] = total[j];
    }
}

/* The curvature's share of `move_model` */
static void move_curvature(solver_t *w, double alpha)
{
    int k;
    int i;
    int j;
    for (k = 0; CURVED && (k < w->n); ++k) {
        double step[NZ];
        double change[NZ];
        for (i = 0; i < NZ; ++i) {
            const double *line = w->curvature[CURVED * k][i];
            step[i] = alpha * w->dz[i][k];
            change[i] = line[i] * step[i];
            for (j = 0; j < i; ++j) {
                change[i] += line[j] * step[j];
                change[j] += line[j] * step[i];
            }
        }
        for (i = 0; i < NZ; ++i) {
            w->gradient[i][k] += change[i];
            w->stage_cost[k] += 0.5 * change[i] * step[i];
        }
    }
}
