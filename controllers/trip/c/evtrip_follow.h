/* Following a plan on the road, and making a new one when the car has drifted from it or there is news. */

#define NOW(name) (w->situation[NOW_##name])
#define MEMORY 10e3 /* m; a drift over this distance counts half in the estimate of the resistance */
#define MIN_FORCE (-400.0)
#define MAX_FORCE 2000.0
#define MIN_EASING 0.004 /* less is the solver's barrier, and no wish to slow down */

/* Where in the plan the car is. */
typedef struct {
    const double *stage;
    double soc, temperature, time; /* as planned for now; the time is that in this phase */
} spot_t;

static int number_of(const plan_t *plan, int stop)
{
    return (int)plan->stage[plan->arrival[stop]][CHARGER];
}

/* The first of the plan's stops that is not behind the car. */
static int next_stop(const planner_t *w)
{
    const int first = visited_in(w->situation) + (NOW(PHASE) == DRIVING || NOW(PHASE) == RETURNING);
    int stop = 0;
    while (stop < w->plan.stops && number_of(&w->plan, stop) < first) stop++;
    return stop;
}

static spot_t locate(const planner_t *w)
{
    const plan_t *plan = &w->plan;
    const double *then = w->made_from.situation, *next;
    const int visited = visited_in(w->situation);
    int behind = 0, k, last, axis = POSITION;
    double value = NOW(POSITION), share;
    spot_t spot;
    spot.time = NOW(PHASE_TIME);
    if (is_at_charger(then) && then[NOW_PHASE] == NOW(PHASE) && visited_in(then) == visited)
        spot.time -= then[NOW_PHASE_TIME]; /* a plan that was made during a stop counts its time from then */
    while (behind < plan->stops && number_of(plan, behind) <= visited) behind++;
    k = behind ? plan->arrival[behind - 1] + VISIT_STAGES : 0;
    last = behind < plan->stops ? plan->arrival[behind] : plan->stages;
    if (NOW(PHASE) != DRIVING && behind && number_of(plan, behind - 1) == visited) {
        k -= NOW(PHASE) == RETURNING ? 1 : NOW(PHASE) == CHARGING ? VISIT_STAGES - 1 : VISIT_STAGES;
        last = k + (NOW(PHASE) == CHARGING ? SESSION_STEPS : 1);
        axis = TIME, value = plan->stage[k][TIME] + spot.time;
    }
    if (k == plan->stages) k--;
    while (k + 1 < last && plan->stage[k + 1][axis] <= value) k++;
    spot.stage = plan->stage[k], next = plan->stage[k + 1];
    share = within((value - spot.stage[axis]) / most(next[axis] - spot.stage[axis], 1e-9), 0, 1);
    spot.soc = spot.stage[SOC] + share * (next[SOC] - spot.stage[SOC]);
    spot.temperature = spot.stage[TEMPERATURE] + share * (next[TEMPERATURE] - spot.stage[TEMPERATURE]);
    return spot;
}

/* Changes with any number of the model, the route and its chargers, which lie in a row. */
static double fingerprint(const planner_t *w)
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

static int has_moved_on(const double *then, const double *now)
{
    return is_at_charger(then) != is_at_charger(now) || visited_in(then) != visited_in(now);
}

static int has_news(const planner_t *w)
{
    int i;
    for (i = visited_in(w->situation) - is_at_charger(w->situation); i < MAX_CHARGERS; i++)
        if (i >= 0 && (w->availability[i] != w->made_from.availability[i] || w->queue[i] != w->made_from.queue[i])) return 1;
    return memcmp(w->model, w->made_from.model, sizeof w->model) != 0 || fingerprint(w) != w->made_from.fingerprint;
}

static int is_plan_due(const planner_t *w)
{
    const double *then = w->made_from.situation, *limit = w->model;
    spot_t spot;
    if (w->plan.stages == 0) return 1;
    if (NOW(PHASE) == APPROACHING || NOW(PHASE) == RETURNING) return 0;
    if (w->plans[0] == 0) return 1;
    if (limit[MODEL_REPLAN] < 0.5) return 0;
    if (has_moved_on(then, w->situation) || has_news(w)) return 1;
    if (fabs(NOW(AMBIENT) - then[NOW_AMBIENT]) > limit[MODEL_TEMPERATURE_DRIFT]) return 1;
    spot = locate(w);
    return NOW(PHASE) == DRIVING && (fabs(NOW(SOC) - spot.soc) > limit[MODEL_SOC_DRIFT]
                                     || fabs(NOW(TEMPERATURE) - spot.temperature) > limit[MODEL_TEMPERATURE_DRIFT]);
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
    const double more = w->drift_energy / (most(w->drift_distance, 0) + MEMORY);
    w->driving = 1;
    w->intended = w->plans[0] == 0 ? -1 : stop < w->plan.stops ? number_of(&w->plan, stop) : 0;
    w->held_cap = w->plans[0] > 0 && NOW(PHASE) == DRIVING ? cap_ahead(w) : NO_CAP;
    w->given.force = within(w->made_from.force + more, MIN_FORCE, MAX_FORCE);
    w->given.fingerprint = fingerprint(w);
    begin_search(w);
}

/* Only a plan made at the start expects to speed up; other kinetic energy is no drift. */
static void note_drift(planner_t *w, double planned_soc)
{
    const double *then = w->made_from.situation;
    const double gained = 0.5 * w->inertia * (NOW(SPEED) * NOW(SPEED) - then[NOW_SPEED] * then[NOW_SPEED]);
    w->drift_energy = energy_at(w, planned_soc) - energy_at(w, NOW(SOC)) - (then[NOW_POSITION] > 0 ? gained : 0);
    w->drift_distance = NOW(POSITION) - then[NOW_POSITION];
}

static void adopt(planner_t *w, const plan_t *plan)
{
    int k;
    copy_plan(&w->plan, plan);
    w->made_from = w->given;
    w->drift_energy = w->drift_distance = w->into_reserve[0] = 0;
    for (k = 1; k <= plan->stages; k++)
        if (plan->stage[k][SOC_FLOOR] > 0 && plan->stage[k][SOC] < KNOWN(RESERVE) - SOC_TOLERANCE) w->into_reserve[0] = 1;
}

/* A first stop that is new must still lie far enough ahead. */
static int comes_too_late(const planner_t *w, const plan_t *plan)
{
    const double *there;
    if (plan->stops == 0 || w->parked || w->intended < 0) return 0;
    there = plan->stage[plan->arrival[0]];
    return there[CHARGER] != w->intended && there[POSITION] < NOW(POSITION) + 0.5 * TOO_LATE;
}

/* With no plan, or at a broken charger, the rules' first plan serves until the search ends. */
static int needs_stopgap(const planner_t *w)
{
    const int stop = next_stop(w);
    if (w->plan.stages == 0) return 1;
    return w->parked && w->place[0].power <= 0 && stop < w->plan.stops && number_of(&w->plan, stop) == w->place[0].number;
}

static void work_on_plan(planner_t *w)
{
    const double work = within(w->work[0], 1, 1e9);
    while (w->job != IDLE && w->job != FOUND && w->spent < work) {
        search_further(w, work - w->spent);
        if (w->job == SOLVING && needs_stopgap(w)) judge(w, &w->trial, 0), adopt(w, &w->trial);
    }
    if (w->job != FOUND) return;
    w->job = IDLE;
    if (comes_too_late(w, &w->best)) return;
    adopt(w, &w->best);
    w->plans[0] += 1;
    w->unsolved[0] = w->best.figure[FIGURE_OPTIMISED] == 0;
}

static double planned_power(const planner_t *w, const spot_t *spot)
{
    const double no_time[2] = {0, 0};
    double stage[COUNT], result[6];
    memcpy(stage, spot->stage, sizeof stage);
    stage[SOC] = spot->soc, stage[TEMPERATURE] = spot->temperature;
    step_law(w->made_from.model, stage, no_time, result);
    return result[2 + GRID_POWER - LENGTH];
}

static void advise(planner_t *w)
{
    const spot_t spot = locate(w);
    const int stop = next_stop(w), stops = stop < w->plan.stops, charging = NOW(PHASE) == CHARGING;
    const int there = stops ? w->plan.arrival[stop] : 0;
    const double easing = spot.stage[SECONDS] > 0 ? spot.stage[EASING] : 0;
    if (NOW(PHASE) == DRIVING) note_drift(w, spot.soc);
    w->wanted_charger[0] = stops ? number_of(&w->plan, stop) : 0;
    w->soc_target[0] = stops ? w->plan.stage[there + SESSION_STEPS + 1][SOC] : 0;
    w->speed_cap[0] = easing > MIN_EASING ? spot.stage[TOP_SPEED] * (1 - easing) : NO_CAP;
    w->heater_request[0] = spot.stage[HEATER];
    w->heat_pump_request[0] = spot.stage[HEAT_PUMP];
    w->ac_request[0] = spot.stage[AC];
    w->power_request[0] = charging ? planned_power(w, &spot) : 0;
    w->session_over[0] = charging && (!stops || spot.time >= w->plan.stage[there][DURATION_CHOICE]);
    w->planned_soc[0] = spot.soc;
    w->planned_temperature[0] = spot.temperature;
    w->resistance[0] = w->made_from.force;
    w->insurance_cost[0] = w->plan.figure[FIGURE_INSURANCE];
    /* At a charger that works, the car stays until it knows how much it needs. */
    if (w->job != IDLE && w->parked && w->place[0].power > 0) {
        w->wanted_charger[0] = w->place[0].number;
        w->soc_target[0] = within(NOW(SOC) + 0.02, w->soc_target[0], 1);
        w->session_over[0] = 0;
    }
}

static void run(planner_t *w)
{
    w->spent = w->unsolved[0] = w->iterations[0] = 0;
    if (w->job != IDLE && has_moved_on(w->given.situation, w->situation)) w->job = IDLE;
    if (w->job == IDLE && is_plan_due(w)) begin_replanning(w);
    work_on_plan(w);
    w->planning[0] = w->job != IDLE;
    if (w->plan.stages > 0) {
        advise(w);
        return;
    }
    w->speed_cap[0] = NO_CAP;
    w->planned_soc[0] = NOW(SOC), w->planned_temperature[0] = NOW(TEMPERATURE);
}
