/* A solve: the first guess, Newton's method, and what to try if that fails. */

static void guess_by_network(const solver_t *solver, shot_t *shot)
{
    double in[WIDEST_LAYER], out[WIDEST_LAYER];
    const double *weight = network_weights;
    int layer, i, j, width = FEATURES;
    memset(in, 0, sizeof in);
    memcpy(in, solver->features, sizeof solver->features);
    for (layer = 0; layer < LAYERS; layer++) {
        for (i = 0; i < layer_widths[layer]; i++) {
            double sum = weight[width];
            for (j = 0; j < width; j++) sum += weight[j] * in[j];
            out[i] = layer + 1 < LAYERS ? tanh(sum) : sum;
            weight += width + 1;
        }
        width = layer_widths[layer];
        for (i = 0; i < width; i++) in[i] = out[i];
    }
    shot->unknown[COSTATE] += direction_knee * sinh(clip(in[COSTATE], -4, 4));
    shot->unknown[DURATION] = clip(in[DURATION], -2, 2);
}

static double interpolate(const double *values, double fraction) { return values[0] + fraction * (values[1] - values[0]); }

/* What is left of the previous plan from the present charge on, if that lies on it. */
static int guess_by_previous(const solver_t *solver, shot_t *shot)
{
    const ports_t *plan = solver->ports;
    const double *derived = solver->derived, soc = derived[DERIVED_SOC], span = derived[DERIVED_SOC_TARGET] - soc;
    double fraction, left;
    int k = 0;
    if (!(plan->duration[0] > 0) || fabs(plan->soc[INTERVALS] - derived[DERIVED_SOC_TARGET]) > 0.1 * span) return 0;
    while (k < INTERVALS - 1 && plan->soc[k + 1] < soc) k++;
    fraction = (soc - plan->soc[k]) / (plan->soc[k + 1] - plan->soc[k] + 1e-12);
    if (!(fraction > -1 && fraction < 1)) return 0;
    left = plan->duration[0] - interpolate(plan->time + k, fraction);
    shot->unknown[COSTATE] = direction_of(solver, interpolate(plan->temperature_costate + k, fraction),
                                          interpolate(plan->soc_costate + k, fraction));
    shot->unknown[DURATION] = clip(log(left / derived[DERIVED_ROUGH_DURATION]), -2, 2);
    return 1;
}

static void guess(solver_t *solver, shot_t *shot)
{
    const double start = solver->ports->start[0];
    shot_t plain;
    shot->unknown[COSTATE] = direction_of(solver, -solver->derived[DERIVED_WARMTH_PRICE], solver->derived[DERIVED_SOC_UNIT]);
    shot->unknown[DURATION] = 0;
    mark_diverged(shot, 1);
    if (start == START_PLAIN || (start == START_PREVIOUS && guess_by_previous(solver, shot))) return;
    plain = *shot;
    guess_by_network(solver, shot);
    if (NETWORK_KNOWS_PACK || !can_sweep(solver, 3)) return;
    /* A network that learnt on another pack must show that it comes nearer than the plain guess. */
    sweep(solver, shot);
    sweep(solver, &plain);
    if (residual_norm(plain.residual) < residual_norm(shot->residual)) *shot = plain;
}

static int shoot(solver_t *solver, shot_t *shot)
{
    ports_t *plan = solver->ports;
    const double *derived = solver->derived;
    solver->smoothing = plan->smoothing[0] * derived[DERIVED_TYPICAL_COST_RATE];
    solver->first = 0;
    plan->temperature[0] = derived[DERIVED_TEMPERATURE];
    plan->soc[0] = derived[DERIVED_SOC];
    guess(solver, shot);
    if (!newton(solver, shot) && !bracket(solver, shot)) return 0;
    plan->duration[0] = plan->time[INTERVALS];
    plan->cost[0] = derived[DERIVED_STORED_COST] + plan->spent[INTERVALS]
                    - derived[DERIVED_WARMTH_PRICE] * (plan->temperature[INTERVALS] - derived[DERIVED_TEMPERATURE]);
    return 1;
}

static int is_finite(double x) { return x - x == 0; }

static int status_of(solver_t *solver, shot_t *shot)
{
    const ports_t *ports = solver->ports;
    const double *derived = solver->derived;
    int i;
    for (i = 0; i < PARAMETERS; i++)
        if (!is_finite(ports->parameters[i])) return STATUS_NON_FINITE;
    if (!is_finite(ports->tolerance[0] + ports->max_sweeps[0] + ports->smoothing[0])) return STATUS_NON_FINITE;
    solver->max_sweeps = (int)clip(ports->max_sweeps[0], 0, 10000);
    prepare(ports->parameters, solver->constants, solver->derived, solver->features);
    if (!(derived[DERIVED_SOC_TARGET] > derived[DERIVED_SOC] && derived[DERIVED_SPARE_POWER] > 0)) return STATUS_INFEASIBLE;
    /* The last of a charge is a small span, beside which the rounding of each interval's charge is large. */
    solver->tolerance =
        maximum(ports->tolerance[0], INTERVALS * DBL_EPSILON / (derived[DERIVED_SOC_TARGET] - derived[DERIVED_SOC]));
    return shoot(solver, shot) ? STATUS_OK : STATUS_ITERATION_LIMIT;
}

static void solve(ports_t *ports)
{
    static const double zeros[OUTCOME] = {0};
    solver_t solver;
    shot_t shot;
    choice_t none;
    int k, status;
    solver.ports = ports;
    solver.sweeps = solver.iterations = 0;
    mark_diverged(&shot, 1);
    status = status_of(&solver, &shot);
    ports->status[0] = status;
    ports->iterations[0] = solver.iterations;
    ports->sweeps[0] = solver.sweeps;
    ports->residual[0] = residual_norm(shot.residual);
    if (status == STATUS_OK) return;
    memset(&none, 0, sizeof none);
    for (k = 0; k <= INTERVALS; k++) record(ports, k, zeros, &none, zeros);
    memset(ports->time, 0, sizeof ports->time);
    ports->duration[0] = ports->cost[0] = 0;
}
