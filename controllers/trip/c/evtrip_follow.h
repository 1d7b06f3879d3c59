/* Following a plan on the road, and making a new one when the car has drifted from it or an input has changed. */

#define MEASURED(name) (w->situation[NOW_##name])
#define FORCE_FILTER_DISTANCE 10e3 /* m; a drift over this distance counts half in the estimate of the resistance */
#define MIN_FORCE (-400.0)
#define MAX_FORCE 2000.0
#define MIN_EASING 0.004 /* less is the solver's barrier, and no wish to slow down */

/* Where in the plan the car is. */
typedef struct {
    const double *stage;
    double soc, temperature, time; /* as planned for now; the time is that in this phase */
} plan_point_t;

static int number_of(const plan_t *plan, int stop)
{
    return (int)plan->stage[plan->arrival[stop]][CHARGER];
}

/* The first of the plan's stops that is not behind the car. */
static int next_stop(const planner_t *w)
{
    const int first = visited_in(w->situation) + (MEASURED(PHASE) == DRIVING || MEASURED(PHASE) == RETURNING);
    int stop = 0;
    while (stop < w->plan.stops && number_of(&w->plan, stop) < first) stop++;
    return stop;
}

static plan_point_t locate(const planner_t *w)
{
    const plan_t *plan = &w->plan;
    const double *initial = w->plan_inputs.situation, *next;
    const int visited = visited_in(w->situation);
    int behind = 0, k, last, axis = POSITION;
    double value = MEASURED(POSITION), share;
    plan_point_t planned;
    planned.time = MEASURED(PHASE_TIME);
    if (is_at_charger(initial) && initial[NOW_PHASE] == MEASURED(PHASE) && visited_in(initial) == visited)
        planned.time -= initial[NOW_PHASE_TIME]; /* a plan that was made during a stop counts its time from then */
    while (behind < plan->stops && number_of(plan, behind) <= visited) behind++;
    k = behind ? plan->arrival[behind - 1] + VISIT_STAGES : 0;
    last = behind < plan->stops ? plan->arrival[behind] : plan->stages;
    if (MEASURED(PHASE) != DRIVING && behind && number_of(plan, behind - 1) == visited) {
        k -= MEASURED(PHASE) == RETURNING ? 1 : MEASURED(PHASE) == CHARGING ? VISIT_STAGES - 1 : VISIT_STAGES;
        last = k + (MEASURED(PHASE) == CHARGING ? SESSION_STEPS : 1);
        axis = TIME, value = plan->stage[k][TIME] + planned.time;
    }
    if (k == plan->stages) k--;
    while (k + 1 < last && plan->stage[k + 1][axis] <= value) k++;
    planned.stage = plan->stage[k], next = plan->stage[k + 1];
    share = clip((value - planned.stage[axis]) / maximum(next[axis] - planned.stage[axis], 1e-9), 0, 1);
    planned.soc = planned.stage[SOC] + share * (next[SOC] - planned.stage[SOC]);
    planned.temperature = planned.stage[TEMPERATURE] + share * (next[TEMPERATURE] - planned.stage[TEMPERATURE]);
    return planned;
}

/* Changes with any number of the model, the route and its chargers, which lie in a row. */
static double checksum(const planner_t *w)
{
    const char *bytes = (const char *)w;
    double sum = 0, value;
    size_t at;
    for (at = offsetof(planner_t, model); at < offsetof(planner_t, availability); at += sizeof value) {
        memcpy(&value, bytes + at, sizeof value);
        sum += value * (double)(at + 1);
    }
    return sum;
}

static int has_phase_changed(const double *initial, const double *now)
{
    return is_at_charger(initial) != is_at_charger(now) || visited_in(initial) != visited_in(now);
}

static int have_inputs_changed(const planner_t *w)
{
    int i;
    for (i = visited_in(w->situation) - is_at_charger(w->situation); i < MAX_CHARGERS; i++)
        if (i >= 0 && (w->availability[i] != w->plan_inputs.availability[i] || w->queue[i] != w->plan_inputs.queue[i]))
            return 1;
    return memcmp(w->model, w->plan_inputs.model, sizeof w->model) != 0 || checksum(w) != w->plan_inputs.checksum;
}

static int is_plan_due(const planner_t *w)
{
    const double *initial = w->plan_inputs.situation, *limit = w->model;
    plan_point_t planned;
    if (w->plan.stages == 0) return 1;
    if (MEASURED(PHASE) == APPROACHING || MEASURED(PHASE) == RETURNING) return 0;
    if (w->plans[0] == 0) return 1;
    if (limit[MODEL_REPLAN] < 0.5) return 0;
    if (has_phase_changed(initial, w->situation) || have_inputs_changed(w)) return 1;
    if (fabs(MEASURED(AMBIENT) - initial[NOW_AMBIENT]) > limit[MODEL_TEMPERATURE_DRIFT]) return 1;
    planned = locate(w);
    return MEASURED(PHASE) == DRIVING && (fabs(MEASURED(SOC) - planned.soc) > limit[MODEL_SOC_DRIFT]
                                     || fabs(MEASURED(TEMPERATURE) - planned.temperature) > limit[MODEL_TEMPERATURE_DRIFT]);
}

/* The mean speed at which the plan drives its fastest road up to the next stop. */
static double cap_ahead(const planner_t *w)
{
    const int stop = next_stop(w);
    const double *stage, *end = w->plan.stage[stop < w->plan.stops ? w->plan.arrival[stop] : w->plan.stages];
    double sum = 0, time = 0;
    for (stage = locate(w).stage; stage < end; stage += COUNT) {
        const double weight = stage[EASING] > MIN_EASING ? stage[SECONDS] : 0;
        sum += weight * stage[TOP_SPEED] * (1 - stage[EASING]), time += weight;
    }
    return time > 0 ? sum / time : NO_CAP;
}

/* Wind, load and a pack that has lost capacity all show as one more resistance. */
static void begin_replanning(planner_t *w)
{
    const int stop = next_stop(w);
    const double more = w->drift_energy / (maximum(w->drift_distance, 0) + FORCE_FILTER_DISTANCE);
    w->driving = 1;
    w->intended = w->plans[0] == 0 ? -1 : stop < w->plan.stops ? number_of(&w->plan, stop) : 0;
    w->held_cap = w->plans[0] > 0 && MEASURED(PHASE) == DRIVING ? cap_ahead(w) : NO_CAP;
    w->given.force = clip(w->plan_inputs.force + more, MIN_FORCE, MAX_FORCE);
    w->given.checksum = checksum(w);
    begin_search(w);
}

/* Only a plan made at the start expects to speed up; other kinetic energy is no drift. */
static void update_drift(planner_t *w, double planned_soc)
{
    const double *initial = w->plan_inputs.situation;
    const double gained = 0.5 * w->inertia * (MEASURED(SPEED) * MEASURED(SPEED) - initial[NOW_SPEED] * initial[NOW_SPEED]);
    w->drift_energy = energy_at(w, planned_soc) - energy_at(w, MEASURED(SOC)) - (initial[NOW_POSITION] > 0 ? gained : 0);
    w->drift_distance = MEASURED(POSITION) - initial[NOW_POSITION];
}

static void adopt(planner_t *w, const plan_t *plan)
{
    int k;
    copy_plan(&w->plan, plan);
    w->plan_inputs = w->given;
    w->drift_energy = w->drift_distance = w->into_reserve[0] = 0;
    for (k = 1; k <= plan->stages; k++)
        if (plan->stage[k][SOC_FLOOR] > 0 && plan->stage[k][SOC] < PARAMETER(RESERVE) - SOC_TOLERANCE) w->into_reserve[0] = 1;
}

/* A first stop that is new must still lie far enough ahead. */
static int is_first_stop_too_close(const planner_t *w, const plan_t *plan)
{
    const double *there;
    if (plan->stops == 0 || w->parked || w->intended < 0) return 0;
    there = plan->stage[plan->arrival[0]];
    return there[CHARGER] != w->intended && there[POSITION] < MEASURED(POSITION) + 0.5 * MIN_TURN_OFF_DISTANCE;
}

/* With no plan, or at a broken charger, the rules' first plan serves until the search ends. */
static int needs_interim_plan(const planner_t *w)
{
    const int stop = next_stop(w);
    if (w->plan.stages == 0) return 1;
    return w->parked && w->place[0].power <= 0 && stop < w->plan.stops && number_of(&w->plan, stop) == w->place[0].number;
}

static void work_on_plan(planner_t *w)
{
    const double work = clip(w->work[0], 1, 1e9);
    while (w->job != IDLE && w->job != FOUND && w->spent < work) {
        search_further(w, work - w->spent);
        if (w->job == SOLVING && needs_interim_plan(w)) evaluate_plan(w, &w->trial, 0), adopt(w, &w->trial);
    }
    if (w->job != FOUND) return;
    w->job = IDLE;
    if (is_first_stop_too_close(w, &w->best)) return;
    adopt(w, &w->best);
    w->plans[0] += 1;
    w->unsolved[0] = w->best.figure[FIGURE_OPTIMISED] == 0;
}

static double planned_power(const planner_t *w, const plan_point_t *planned)
{
    const double no_time[2] = {0, 0};
    double stage[COUNT], result[6];
    memcpy(stage, planned->stage, sizeof stage);
    stage[SOC] = planned->soc, stage[TEMPERATURE] = planned->temperature;
    step_law(w->plan_inputs.model, stage, no_time, result);
    return result[2 + GRID_POWER - LENGTH];
}

static void write_outputs(planner_t *w)
{
    const plan_point_t planned = locate(w);
    const int stop = next_stop(w), stops = stop < w->plan.stops, charging = MEASURED(PHASE) == CHARGING;
    const int there = stops ? w->plan.arrival[stop] : 0;
    const double easing = planned.stage[SECONDS] > 0 ? planned.stage[EASING] : 0;
    if (MEASURED(PHASE) == DRIVING) update_drift(w, planned.soc);
    w->wanted_charger[0] = stops ? number_of(&w->plan, stop) : 0;
    w->soc_target[0] = stops ? w->plan.stage[there + SESSION_STEPS + 1][SOC] : 0;
    w->speed_cap[0] = easing > MIN_EASING ? planned.stage[TOP_SPEED] * (1 - easing) : NO_CAP;
    w->heater_request[0] = planned.stage[HEATER];
    w->heat_pump_request[0] = planned.stage[HEAT_PUMP];
    w->ac_request[0] = planned.stage[AC];
    w->power_request[0] = charging ? planned_power(w, &planned) : 0;
    w->session_over[0] = charging && (!stops || planned.time >= w->plan.stage[there][DURATION_CHOICE]);
    w->planned_soc[0] = planned.soc;
    w->planned_temperature[0] = planned.temperature;
    w->resistance[0] = w->plan_inputs.force;
    w->insurance_cost[0] = w->plan.figure[FIGURE_INSURANCE];
    /* At a charger that works, the car stays until it knows how much it needs. */
    if (w->job != IDLE && w->parked && w->place[0].power > 0) {
        w->wanted_charger[0] = w->place[0].number;
        w->soc_target[0] = clip(MEASURED(SOC) + 0.02, w->soc_target[0], 1);
        w->session_over[0] = 0;
    }
}

static void run(planner_t *w)
{
    w->spent = w->unsolved[0] = w->iterations[0] = 0;
    if (w->job != IDLE && has_phase_changed(w->given.situation, w->situation)) w->job = IDLE;
    if (w->job == IDLE && is_plan_due(w)) begin_replanning(w);
    work_on_plan(w);
    w->planning[0] = w->job != IDLE;
    if (w->plan.stages > 0) {
        write_outputs(w);
        return;
    }
    w->speed_cap[0] = NO_CAP;
    w->planned_soc[0] = MEASURED(SOC), w->planned_temperature[0] = MEASURED(TEMPERATURE);
}
