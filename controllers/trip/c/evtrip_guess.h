/* A plan from rules and simulation alone: Algorithm 1 of Montalto et al. (2024).
 *
 * Unlike the paper's, it charges what the next leg needs at every stop and not only at the last, cuts the preheating
 * short where it would eat the reserve, heats a pack that is still cold at the charger, and may slow down.
 * Unless it is thorough, it tries one rule for the heat pump and may miss the reserve: a start for the solver. */

#define DESIRED_TEMPERATURE 298.15
#define NO_HEATER_CUTOFF 1e3
#define PUMP_AUTOMATIC (-1.0) /* in place of the heat pump's share */

enum { PUMP_LEVELS = 10, SEARCH_STEPS = 120, BISECTIONS = 7 };

/* From the start or from a charger's plug, to the next plug or the destination. */
typedef struct {
    double (*stage)[COUNT];
    int stages, preheats, thorough;
    double pump; /* the heat pump's share */
} leg_t;

static void apply_rules(planner_t *w, double *stage, double heater, double pump, double heater_cutoff)
{
    double command[3];
    command[0] = heater, command[1] = pump, command[2] = heater_cutoff;
    rules_law(w->given.model, stage, command, stage + HEATER);
}

static double easing_for(const double *stage, double cap)
{
    return stage[TOP_SPEED] > cap ? minimum(1 - cap / stage[TOP_SPEED], stage[EASING_MAX]) : 0;
}

/* With the heater on from this stage. Returns the least charge above a floor; a pass may be lower than the end. */
static double drive_leg(planner_t *w, const leg_t *leg, double heater_from)
{
    double surplus = 1;
    int k;
    for (k = 0; k < leg->stages; k++) {
        const double heater = clip(k + 1 - heater_from, 0, 1);
        apply_rules(w, leg->stage[k], heater, leg->pump * (heater < 1 && leg->pump < 0 ? 1 : 1 - heater), NO_HEATER_CUTOFF);
        simulate(w, leg->stage[k], 0, 1, leg->stage[k + 1]);
        surplus = minimum(surplus, leg->stage[k + 1][SOC] - leg->stage[k + 1][SOC_FLOOR]);
    }
    return surplus;
}

static double drive_unheated(planner_t *w, const leg_t *leg)
{
    return drive_leg(w, leg, leg->stages);
}

/* As fast as keeps the floors. */
static void slow_down(planner_t *w, const leg_t *leg)
{
    double slow = CRAWL_SPEED, fast = w->highest_speed, room = 0;
    int iteration, k;
    for (k = 0; k < leg->stages; k++) room += leg->stage[k][EASING_MAX];
    if (room == 0 || drive_unheated(w, leg) >= 0) return;
    for (iteration = 0; iteration <= BISECTIONS; iteration++) {
        const double cap = iteration < BISECTIONS ? 0.5 * (slow + fast) : slow;
        for (k = 0; k < leg->stages; k++) leg->stage[k][EASING] = easing_for(leg->stage[k], cap);
        if (iteration < BISECTIONS) *(drive_unheated(w, leg) >= 0 ? &slow : &fast) = cap;
    }
}

/* The temperatures from which the heater just brings the pack to the desired one at the leg's end. */
static void heat_backward(planner_t *w, const leg_t *leg)
{
    double stage[COUNT], soc = leg->stage[leg->stages][SOC];
    int k;
    w->backward[leg->stages] = DESIRED_TEMPERATURE;
    for (k = leg->stages - 1; k >= 0; k--) {
        memcpy(stage, leg->stage[k], sizeof stage);
        stage[SOC] = soc, stage[TEMPERATURE] = w->backward[k + 1];
        apply_rules(w, stage, 1, 0, NO_HEATER_CUTOFF);
        simulate(w, stage, 0, -1, stage);
        soc = stage[SOC], w->backward[k] = stage[TEMPERATURE];
    }
}

/* Where the leg's temperature, as last simulated, meets the backward one. */
static double heater_switch_on(const planner_t *w, const leg_t *leg)
{
    double before = 0;
    int k;
    for (k = 0; k <= leg->stages; k++) {
        const double lead = leg->stage[k][TEMPERATURE] - w->backward[k];
        if (lead < 0) return k ? k - lead / (lead - before) : 0;
        before = lead;
    }
    return leg->stages;
}

/* Section III-B: of the heat pump's levels, the one that takes the least energy. */
static void choose_pump(planner_t *w, leg_t *leg, int heated)
{
    double best = 0, left = -1;
    int level;
    for (level = 0; level < PUMP_LEVELS; level++) {
        leg->pump = level / (PUMP_LEVELS - 1.0);
        drive_unheated(w, leg);
        if (heated) drive_leg(w, leg, heater_switch_on(w, leg));
        if (leg->stage[leg->stages][SOC] > left) left = leg->stage[leg->stages][SOC], best = leg->pump;
    }
    leg->pump = best;
}

/* Leaves the leg simulated, and returns its surplus. */
static double best_drive(planner_t *w, leg_t *leg)
{
    double surplus, early, late = leg->stages, unheated_pump;
    int iteration;
    if (leg->thorough) choose_pump(w, leg, 0);
    unheated_pump = leg->pump;
    surplus = drive_unheated(w, leg);
    if (!leg->preheats || surplus <= 0) return surplus;
    heat_backward(w, leg);
    if (leg->thorough) choose_pump(w, leg, 1), drive_unheated(w, leg);
    early = heater_switch_on(w, leg);
    if ((surplus = drive_leg(w, leg, early)) >= 0) return surplus;
    leg->pump = unheated_pump;
    for (iteration = 0; iteration < (leg->thorough ? BISECTIONS + 3 : 4); iteration++) { /* the heater comes on later */
        const double middle = 0.5 * (early + late);
        *(drive_leg(w, leg, middle) >= 0 ? &late : &early) = middle;
    }
    return drive_leg(w, leg, late);
}

static void charge_step(planner_t *w, double *stage, double duration, double *next)
{
    apply_rules(w, stage, 1, 0, DESIRED_TEMPERATURE);
    simulate(w, stage, duration, 1, next);
}

/* How long the session takes to this charge, in steps that grow with the time. */
static double time_to_reach(planner_t *w, const double *plug, double longest, double target)
{
    double stage[COUNT], time = 0;
    int k;
    memcpy(stage, plug, sizeof stage);
    for (k = 0; k < SEARCH_STEPS && stage[SOC] < target; k++) {
        const double before = stage[SOC], step = longest * (2 * k + 1) / (SEARCH_STEPS * SEARCH_STEPS);
        charge_step(w, stage, step * SESSION_STEPS, stage);
        time += stage[SOC] > target ? step * (target - before) / (stage[SOC] - before) : step;
    }
    return time;
}

/* Section III-C: charge at the limit until the leg can be driven. */
static void charge_for(planner_t *w, double (*there)[COUNT], leg_t *leg)
{
    const double highest = PARAMETER(SOC_MAX) - 0.002;
    double target;
    int pass, k;
    leg->stage[0][SOC] = highest, leg->stage[0][TEMPERATURE] = DESIRED_TEMPERATURE + 10;
    slow_down(w, leg);
    /* The voltage falls with the charge, so a leg takes a larger share of a pack that starts lower. */
    target = highest - 0.9 * best_drive(w, leg);
    for (pass = 0; pass < (leg->thorough ? 5 : 1); pass++) {
        double surplus;
        (*there)[DURATION_CHOICE] = time_to_reach(w, there[1], (*there)[DURATION_MAX], minimum(target, highest));
        for (k = 1; k <= SESSION_STEPS; k++) charge_step(w, there[k], (*there)[DURATION_CHOICE], there[k + 1]);
        surplus = best_drive(w, leg);
        if (surplus >= 0 && surplus < 10 * SOC_TOLERANCE) break;
        target -= 0.9 * (surplus - 5 * SOC_TOLERANCE);
    }
}

/* The leg that follows this many stops, and the session before it. The earlier ones must have been guessed. */
static void guess_leg(planner_t *w, plan_t *plan, int stops, int thorough)
{
    const int first = stops ? plan->arrival[stops - 1] + SESSION_STEPS + 1 : 0;
    leg_t leg;
    leg.preheats = stops < plan->stops;
    leg.stage = plan->stage + first;
    leg.stages = (leg.preheats ? plan->arrival[stops] + 1 : plan->stages) - first;
    leg.thorough = thorough;
    leg.pump = PUMP_AUTOMATIC;
    if (stops) {
        charge_for(w, plan->stage + plan->arrival[stops - 1], &leg);
    } else {
        slow_down(w, &leg);
        best_drive(w, &leg);
    }
}
