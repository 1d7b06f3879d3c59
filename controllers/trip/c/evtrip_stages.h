/* A plan's stages: laying them out for a set of stops, simulating them, and evaluating the result. */

#define DETOUR_SPEED 10.0 /* m/s, for the air that cools the pack */
#define FALLBACK_SOC_MARGIN 0.05    /* charge left after crawling on from a broken charger, for worse weather or a queue */

static double energy_at(const planner_t *w, double soc)
{
    double energy;
    energy_law(w->given.model, &soc, &energy);
    return energy;
}

static double soc_holding(const planner_t *w, double energy)
{
    double soc;
    soc_law(w->given.model, &energy, &soc);
    return soc;
}

static int is_parked_at(const planner_t *w, int i)
{
    return w->parked && i == 0;
}

/* Half of a detour, and the wait at its end. */
static void describe_detour(double *stage, const place_t *place, double time, double wait)
{
    blank_stage(stage, place->position);
    stage[DETOUR] = time + wait;
    if (time > 0) {
        stage[SPEED] = DETOUR_SPEED * time / stage[DETOUR];
        stage[DRIVE_POWER] = place->detour_energy / place->detour_time * time / stage[DETOUR];
    }
}

static void describe_session(double *stage, const place_t *place)
{
    blank_stage(stage, place->position);
    stage[SLICE] = 1.0 / SESSION_STEPS;
    stage[PLUGGED] = stage[CARRIES] = stage[EASING_MAX] = 1;
    stage[CHARGER_POWER] = place->power;
    stage[PRICE] = place->price;
}

/* The expected cost of running empty, for a car that lacks this much of a charger's safe charge. */
static double risk_of(const planner_t *w, double missing)
{
    return PARAMETER(BROKEN_CHANCE) * PARAMETER(STRANDED_COST) * clip((missing - SOC_TOLERANCE) / FALLBACK_SOC_MARGIN, 0, 1);
}

static double *add_stage(plan_t *plan)
{
    return plan->stage[plan->stages++];
}

static void add_way_back(const planner_t *w, plan_t *plan, int i)
{
    double *stage = add_stage(plan);
    describe_detour(stage, &w->place[i], 0.5 * w->place[i].detour_time, 0);
    stage[CARRIES] = 1;
    stage[SOC_CEILING] = maximum(PARAMETER(SOC_MAX), INITIAL(SOC));
}

static void add_visit(const planner_t *w, plan_t *plan, int i, double floor)
{
    const place_t *place = &w->place[i];
    const int here = is_parked_at(w, i);
    double *there;
    int k;
    plan->arrival[plan->stops++] = plan->stages;
    there = add_stage(plan);
    describe_detour(there, place, here ? 0 : 0.5 * place->detour_time, place->wait);
    there[DURATION_MAX] = 2 * HOUR + 2 * energy_at(w, 1) / place->power;
    there[CHARGER] = place->number;
    there[SPARE] = place->safe - PARAMETER(RESERVE);
    there[SOC_FLOOR] = floor;
    /* The plug's floor is the stricter one, so this one is free to ask for more, at what the risk is worth. */
    if (w->insured && place->safe > floor) {
        there[SOC_FLOOR] = place->safe;
        there[FLOOR_PRICE] = clip(risk_of(w, 1) / FALLBACK_SOC_MARGIN / w->money_unit, 1, 0.5 * SOC_PENALTY);
    }
    for (k = 0; k < SESSION_STEPS; k++) describe_session(add_stage(plan), place);
    plan->stage[plan->stages - SESSION_STEPS][SOC_FLOOR] = here ? 0 : floor;
    add_way_back(w, plan, i);
}

/* The set ends with the destination. */
static void lay_out(planner_t *w, plan_t *plan, const set_t *set)
{
    int n, k = 0;
    plan->stages = plan->stops = 0;
    if (w->parked && set->place[0] != 0) add_way_back(w, plan, 0);
    for (n = 0; n < set->count; n++) {
        const place_t *place = &w->place[set->place[n]];
        const double floor = n ? PARAMETER(RESERVE) : place->floor;
        for (; k < place->road_end; k++) {
            double *stage = add_stage(plan);
            memcpy(stage, w->road[k], sizeof w->road[k]);
            stage[SOC_FLOOR] = floor;
            stage[EASING_MAX] *= n ? PARAMETER(SLOW_DOWN) > 0.5 : place->may_slow;
        }
        if (n + 1 < set->count) {
            add_visit(w, plan, set->place[n], floor);
            continue;
        }
        if (plan->stages == 0) blank_stage(add_stage(plan), place->position); /* a problem needs one stage */
        blank_stage(plan->stage[plan->stages], place->position);
        plan->stage[plan->stages][SOC_FLOOR] = floor;
    }
    plan->stage[0][SOC] = INITIAL(SOC);
    plan->stage[0][TEMPERATURE] = INITIAL(TEMPERATURE);
    plan->figure[FIGURE_STAGES] = plan->stages;
    w->spent += 0.1 * plan->stages;
}

/* Writes the states into `next`, which may be the stage itself. `duration` is the session's; a share of -1 goes back. */
static void simulate(planner_t *w, double *stage, double duration, double share, double *next)
{
    double span[2], result[6];
    span[0] = duration, span[1] = share;
    step_law(w->given.model, stage, span, result);
    memcpy(next + SOC, result, 2 * sizeof *result);
    memcpy(stage + LENGTH, result + 2, 4 * sizeof *result);
    w->spent += 1;
}

/* What a plan lacks of the safe charge as it turns off to a stop. */
static double missing_at(const planner_t *w, const plan_t *plan, int stop)
{
    const double *there = plan->stage[plan->arrival[stop]];
    return PARAMETER(RESERVE) + there[SPARE] - there[SOC];
}

/* Every figure comes from simulating the controls, not from the solver's states. */
static void evaluate_plan(planner_t *w, plan_t *plan, int optimised)
{
    double *figure = plan->figure, duration = 0, bought = 0, lost = 0;
    int k;
    memset(plan->figure, 0, sizeof plan->figure);
    for (k = 0; k < plan->stages; k++) {
        double *stage = plan->stage[k], *next = plan->stage[k + 1];
        if (stage[CHARGER] > 0) duration = stage[DURATION_CHOICE];
        simulate(w, stage, duration, 1, next);
        next[TIME] = stage[TIME] + stage[LENGTH];
        bought += stage[PRICE] / KWH * stage[GRID_POWER] * stage[LENGTH];
        lost += stage[SECONDS] > 0 ? stage[LENGTH] - stage[SECONDS] : 0;
        figure[FIGURE_AGEING_COST] += PARAMETER(PACK_COST) * stage[AGEING];
        /* What is charged beyond the limit would be missing further on. */
        figure[FIGURE_SHORTFALL] = maximum(figure[FIGURE_SHORTFALL], next[SOC] - next[SOC_CEILING]);
        if (next[FLOOR_PRICE] == SOC_PENALTY)
            figure[FIGURE_SHORTFALL] = maximum(figure[FIGURE_SHORTFALL], next[SOC_FLOOR] - next[SOC]);
    }
    for (k = 0; k < plan->stops; k++) figure[FIGURE_RISK] += risk_of(w, missing_at(w, plan, k));
    figure[FIGURE_COST] = bought + PARAMETER(TIME_PRICE) / HOUR * plan->stage[plan->stages][TIME]
        + PARAMETER(PACK_PRICE) / KWH * (energy_at(w, INITIAL(SOC)) - energy_at(w, plan->stage[plan->stages][SOC]));
    figure[FIGURE_MERIT] = figure[FIGURE_COST] + figure[FIGURE_AGEING_COST] + figure[FIGURE_RISK]
        + (PARAMETER(SLOWING_PRICE) - PARAMETER(TIME_PRICE)) / HOUR * lost;
    figure[FIGURE_STAGES] = plan->stages;
    figure[FIGURE_OPTIMISED] = optimised;
}

static void copy_plan(plan_t *to, const plan_t *from)
{
    memcpy(to, from, offsetof(plan_t, stage) + (size_t)(from->stages + 1) * sizeof from->stage[0]);
}
