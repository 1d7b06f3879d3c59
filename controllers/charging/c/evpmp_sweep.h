/* One shot: states and costates integrated from the start to the end, by Heun's method.
 *
 * There are three unknowns and three conditions. The Hamiltonian is constant along an optimum, and zero because
 * the duration is free; imposed at the start, that condition gives the costates' size without any integration.
 * Their direction and the duration remain, for the conditions at the end.
 */

enum { TEMPERATURE, SOC, TEMPERATURE_COSTATE, SOC_COSTATE, POINT };
enum { HAMILTONIAN = POINT, COST_RATE, GRID_POWER, OUTCOME }; /* an outcome begins with the point's rates */
enum { COSTATE, DURATION, UNKNOWNS };

typedef struct {
    ports_t *ports;
    double constants[CONSTANTS], derived[DERIVED], features[FEATURES];
    double smoothing; /* [SEK/s] */
    double tolerance;
    int first; /* the point that shots start from; the plan before it is fixed */
    int sweeps, max_sweeps, iterations;
} solver_t;

typedef struct {
    double unknown[UNKNOWNS];  /* the first costates' direction, and the logarithm of the step over the rough one */
    double residual[UNKNOWNS]; /* of the temperature's last costate, and of the charge that is gained */
    double duration_slope;     /* about how fast the second residual rises with the second unknown */
} shot_t;

static void evaluate(const solver_t *solver, const double *point, choice_t *choice, double *outcome)
{
    double shared[SHARED_TERMS], parabolas[(1 + LIMITS) * COEFFICIENTS];
    expand(solver->constants, point, shared, parabolas);
    minimise(parabolas, solver->derived, solver->smoothing, choice);
    advance(shared, choice->control, choice->multiplier, outcome);
}

/* A direction of the scaled costates is given as the tangent of half its angle from the charge's axis. */
static double direction_of(const solver_t *solver, double temperature_costate, double soc_costate)
{
    const double across = temperature_costate / solver->derived[DERIVED_TEMPERATURE_UNIT];
    const double along = soc_costate / solver->derived[DERIVED_SOC_UNIT];
    return across / (along + sqrt(across * across + along * along));
}

/* The first costates lie in this direction, at the distance where H = 0. H is positive at the origin and concave
 * but for the smoothing, so Newton's method converges from beyond. It fails if H never turns negative. */
static int find_costates(const solver_t *solver, double direction, double *point, choice_t *choice, double *outcome)
{
    const double *derived = solver->derived, scale = derived[DERIVED_TYPICAL_COST_RATE];
    const double for_temperature = derived[DERIVED_TEMPERATURE_UNIT] * 2 * direction;
    const double for_soc = derived[DERIVED_SOC_UNIT] * (1 - direction * direction);
    double distance = 4, fall;
    search_t search;
    int k;
    if (!(fabs(direction) < 10)) return 0;
    begin_search(&search, 0.01, BY_PRECISION(1e-14, 1e-6));
    for (k = 0; k < 40; k++) {
        point[TEMPERATURE_COSTATE] = distance * for_temperature;
        point[SOC_COSTATE] = distance * for_soc;
        evaluate(solver, point, choice, outcome);
        if (fabs(outcome[HAMILTONIAN]) < BY_PRECISION(1e-11, 2e-6) * scale) break;
        fall = -for_temperature * outcome[TEMPERATURE] - for_soc * outcome[SOC];
        if (k < 5) distance = fall > 0 ? maximum(distance + outcome[HAMILTONIAN] / fall, 0.01 * distance) : 4 * distance;
        else if (!next_trial(&search, &distance, -outcome[HAMILTONIAN] / scale)) break;
    }
    return fabs(outcome[HAMILTONIAN]) < solver->tolerance * scale;
}

static void record(ports_t *plan, int k, const double *point, const choice_t *choice, const double *outcome)
{
    plan->temperature[k] = point[TEMPERATURE];
    plan->soc[k] = point[SOC];
    plan->temperature_costate[k] = point[TEMPERATURE_COSTATE];
    plan->soc_costate[k] = point[SOC_COSTATE];
    plan->charging[k] = choice->control[CHARGING];
    plan->heater[k] = choice->control[HEATER];
    plan->heat_pump[k] = choice->control[HEAT_PUMP];
    plan->grid_power[k] = outcome[GRID_POWER];
    plan->hamiltonian[k] = outcome[HAMILTONIAN];
}

static void mark_diverged(shot_t *shot, double side)
{
    shot->residual[COSTATE] = side < 0 ? -DIVERGED : DIVERGED;
    shot->residual[DURATION] = 0;
    shot->duration_slope = 1;
}

/* Fills in the shot's residuals, and leaves its trajectory in the ports. Returns the last point that it reached. */
static int sweep(solver_t *solver, shot_t *shot)
{
    ports_t *plan = solver->ports;
    const double *derived = solver->derived, unit = derived[DERIVED_TEMPERATURE_UNIT];
    const double span = derived[DERIVED_SOC_TARGET] - derived[DERIVED_SOC];
    const double step = derived[DERIVED_ROUGH_DURATION] * exp(shot->unknown[DURATION]) / INTERVALS;
    double point[POINT], ahead[POINT], here[OUTCOME], there[OUTCOME];
    choice_t choice;
    int k = solver->first, i;
    solver->sweeps++;
    point[TEMPERATURE] = plan->temperature[k];
    point[SOC] = plan->soc[k];
    mark_diverged(shot, shot->unknown[COSTATE]);
    if (!find_costates(solver, shot->unknown[COSTATE], point, &choice, here)) return k;
    record(plan, k, point, &choice, here);
    for (; k < INTERVALS; k++) {
        for (i = 0; i < POINT; i++) ahead[i] = point[i] + step * here[i];
        evaluate(solver, ahead, &choice, there);
        for (i = 0; i < POINT; i++) point[i] += 0.5 * step * (here[i] + there[i]);
        if (!(fabs(point[TEMPERATURE_COSTATE]) < DIVERGED * unit)) {
            mark_diverged(shot, point[TEMPERATURE_COSTATE]);
            return k;
        }
        plan->time[k + 1] = plan->time[k] + step;
        plan->spent[k + 1] = plan->spent[k] + 0.5 * step * (here[COST_RATE] + there[COST_RATE]);
        evaluate(solver, point, &choice, here);
        record(plan, k + 1, point, &choice, here);
    }
    shot->residual[COSTATE] = (point[TEMPERATURE_COSTATE] + derived[DERIVED_WARMTH_PRICE]) / unit;
    shot->residual[DURATION] = (point[SOC] - derived[DERIVED_SOC_TARGET]) / span;
    shot->duration_slope = step * (INTERVALS - solver->first) * here[SOC] / span;
    return k;
}

static double residual_norm(const double *residual)
{
    const double size = fabs(residual[COSTATE]) + fabs(residual[DURATION]);
    return size < DIVERGED ? size : DIVERGED;
}

static int has_converged(const solver_t *solver, const shot_t *shot)
{
    return residual_norm(shot->residual) <= solver->tolerance;
}

static int can_sweep(const solver_t *solver, int sweeps)
{
    return solver->sweeps + sweeps <= solver->max_sweeps;
}
