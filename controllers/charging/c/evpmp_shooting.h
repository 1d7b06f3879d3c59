/* Two ways to the shot that meets the end conditions: Newton's method, which is fast, and brackets, which are safe. */

enum { NEWTON_STEPS = 12, HALVINGS = 4 };

/* The inverse of the residuals' Jacobian, by finite differences. */
static int invert_jacobian(solver_t *solver, const shot_t *shot, double inverse[UNKNOWNS][UNKNOWNS])
{
    const double fd_step = BY_PRECISION(1e-6, 1e-3);
    double jacobian[UNKNOWNS][UNKNOWNS], determinant;
    int i, j;
    for (j = 0; j < UNKNOWNS; j++) {
        shot_t perturbed = *shot;
        perturbed.unknown[j] += fd_step;
        sweep(solver, &perturbed);
        if (residual_norm(perturbed.residual) >= DIVERGED) return 0;
        for (i = 0; i < UNKNOWNS; i++) jacobian[i][j] = (perturbed.residual[i] - shot->residual[i]) / fd_step;
    }
    determinant = jacobian[0][0] * jacobian[1][1] - jacobian[0][1] * jacobian[1][0];
    if (!(fabs(determinant) > 1e-12)) return 0;
    inverse[0][0] = jacobian[1][1] / determinant;
    inverse[0][1] = -jacobian[0][1] / determinant;
    inverse[1][0] = -jacobian[1][0] / determinant;
    inverse[1][1] = jacobian[0][0] / determinant;
    return 1;
}

/* One Newton step, halved until the residual falls. */
static int newton_step(solver_t *solver, shot_t *shot)
{
    double inverse[UNKNOWNS][UNKNOWNS], change[UNKNOWNS], damping;
    int i, k;
    if (!can_sweep(solver, UNKNOWNS + 1) || !invert_jacobian(solver, shot, inverse)) return 0;
    solver->iterations++;
    for (i = 0; i < UNKNOWNS; i++) change[i] = -inverse[i][0] * shot->residual[0] - inverse[i][1] * shot->residual[1];
    damping = 1 / maximum(1, maximum(4 * fabs(change[COSTATE]), 2 * fabs(change[DURATION])));
    for (k = 0; k <= HALVINGS && can_sweep(solver, 1); k++, damping /= 2) {
        shot_t trial;
        for (i = 0; i < UNKNOWNS; i++) trial.unknown[i] = shot->unknown[i] + damping * change[i];
        sweep(solver, &trial);
        if (residual_norm(trial.residual) < (1 - 0.25 * damping) * residual_norm(shot->residual)) {
            *shot = trial;
            return 1;
        }
    }
    return 0;
}

static int newton(solver_t *solver, shot_t *shot)
{
    int k;
    if (!can_sweep(solver, 1)) return 0;
    sweep(solver, shot);
    for (k = 0; k < NEWTON_STEPS && !has_converged(solver, shot); k++)
        if (residual_norm(shot->residual) >= DIVERGED || !newton_step(solver, shot)) return 0;
    return has_converged(solver, shot);
}

/* Along a singular arc, shots part so fast that no first costate meets the end. The shots on both sides of the
 * closed bracket are the optimum as long as they agree: keep that much, and shoot on from there. */
static int fix_common_prefix(solver_t *solver, shot_t *shot, const search_t *closed)
{
    ports_t *plan = solver->ports;
    const double *derived = solver->derived, max_difference = 1e-3 * derived[DERIVED_TEMPERATURE_UNIT];
    const double max_soc = derived[DERIVED_SOC_TARGET] - 0.3 * (derived[DERIVED_SOC_TARGET] - plan->soc[solver->first]);
    int k = solver->first + 1, reached;
    if (!(closed->found[0] && closed->found[1] && can_sweep(solver, 3))) return 0;
    shot->unknown[COSTATE] = closed->x[0];
    reached = sweep(solver, shot);
    memcpy(plan->lower_costate, plan->temperature_costate, sizeof plan->lower_costate);
    shot->unknown[COSTATE] = closed->x[1];
    reached = (int)minimum(minimum(reached, sweep(solver, shot)), INTERVALS - 1);
    if (k > reached || plan->soc[k] >= derived[DERIVED_SOC_TARGET]) return 0;
    while (k + 3 < reached && plan->soc[k + 1] < max_soc
           && fabs(plan->temperature_costate[k + 1] - plan->lower_costate[k + 1]) < max_difference)
        k++;
    solver->first = k;
    shot->unknown[COSTATE] = direction_of(solver, plan->temperature_costate[k], plan->soc_costate[k]);
    return 1;
}

/* For a fixed duration: the more that heat is valued at the start, the more it is at the end. */
static int bracket_costate(solver_t *solver, shot_t *shot, double stride)
{
    const double resolution = BY_PRECISION(1e-9, 1e-6);
    double surplus[2] = {0, 0}; /* of charge, on each side of the bracket */
    search_t search;
    begin_search(&search, stride, resolution);
    while (can_sweep(solver, 1)) {
        sweep(solver, shot);
        /* Far from the right duration, a rough costate tells which way that lies. */
        if (fabs(shot->residual[COSTATE]) <= maximum(0.5 * solver->tolerance, 0.02 * fabs(shot->residual[DURATION])))
            return 1;
        solver->iterations++;
        surplus[shot->residual[COSTATE] > 0] = shot->residual[DURATION];
        if (next_trial(&search, &shot->unknown[COSTATE], shot->residual[COSTATE])) continue;
        if (minimum(surplus[0], surplus[1]) > 0.01) { /* too long even so */
            shot->residual[DURATION] = minimum(surplus[0], surplus[1]);
            return 1;
        }
        if (!fix_common_prefix(solver, shot, &search)) break;
        begin_search(&search, 1e-3, resolution);
    }
    return 0;
}

/* Each trial is the optimum for the charge that it ends with, which rises with the duration. So this is a
 * continuation in the target. */
static int bracket(solver_t *solver, shot_t *shot)
{
    search_t search;
    double stride = 0.03, direction[2] = {0, 0};
    int first = solver->first;
    begin_search(&search, 0, 10 * solver->tolerance);
    while (bracket_costate(solver, shot, stride)) {
        const double before = shot->unknown[DURATION];
        if (has_converged(solver, shot)) return 1;
        direction[shot->residual[DURATION] > 0] = shot->unknown[COSTATE];
        if (first == solver->first && search.width <= search.resolution) {
            /* Where more charge makes heating pay, it takes less time, and the root lies between two branches. */
            shot_t between = *shot;
            between.unknown[COSTATE] = (direction[0] + direction[1]) / 2;
            if (newton(solver, &between)) {
                *shot = between;
                return 1;
            }
        }
        if (first != solver->first || search.width <= search.resolution) begin_search(&search, 0, search.resolution);
        first = solver->first;
        search.stride = minimum(0.5, 1.1 * fabs(shot->residual[DURATION]) / (shot->duration_slope + 1e-3));
        next_trial(&search, &shot->unknown[DURATION], shot->residual[DURATION]);
        solver->iterations++;
        stride = maximum(BY_PRECISION(1e-6, 1e-4), 0.1 * fabs(shot->unknown[DURATION] - before));
    }
    return 0;
}
