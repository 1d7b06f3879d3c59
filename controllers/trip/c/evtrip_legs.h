/* What each leg takes at several speeds, by the rules. Origin 0 is the car's own place, and i + 1 is charger i's plug. */

#define LOW_SOC 0.1       /* an estimate drives on however far it is, at no less than this */
#define SELF_HEATING 10.0 /* K by which a session is on average warmer than the arrival */

enum { LEVELS = LENGTH_OF(lost[0]) - 1, HELD = LEVELS }; /* the last is the speed of the plan in force */

static double cap_of(const planner_t *w, int level)
{
    static const double toward_a_crawl[LEVELS] = {0, 0.08, 0.17, 0.3, 0.55, 1};
    return level == HELD ? w->held_cap : w->highest_speed - toward_a_crawl[level] * maximum(w->highest_speed - CRAWL_SPEED, 0);
}

/* Returns the energy that the stage takes, and moves the states on. */
static double stage_energy(planner_t *w, double *stage, double *states)
{
    const double soc = maximum(states[0], LOW_SOC);
    stage[SOC] = soc, stage[TEMPERATURE] = states[1];
    apply_rules(w, stage, 0, PUMP_AUTOMATIC, NO_HEATER_CUTOFF);
    simulate(w, stage, 0, 1, stage);
    states[0] = stage[SOC], states[1] = stage[TEMPERATURE];
    return energy_at(w, soc) - energy_at(w, stage[SOC]);
}

static double road_energy(planner_t *w, int i, double cap, double *states)
{
    double stage[COUNT], energy = 0;
    int k;
    for (k = i ? w->place[i - 1].road_end : 0; k < w->place[i].road_end; k++) {
        memcpy(stage, w->road[k], sizeof stage);
        stage[EASING] = easing_for(stage, cap);
        energy += stage_energy(w, stage, states);
    }
    return energy;
}

/* Half a detour, which leaves the states as they are. */
static double detour_energy(planner_t *w, int i, double wait, const double *states)
{
    double stage[COUNT], copy[2];
    memcpy(copy, states, sizeof copy);
    describe_detour(stage, &w->place[i], is_parked_at(w, i) && wait > 0 ? 0 : 0.5 * w->place[i].detour_time, wait);
    return stage_energy(w, stage, copy);
}

/* The energy from an origin to each plug in reach, and to the next in any case. */
static void estimate_legs(planner_t *w, int origin, int level)
{
    const int first = origin ? origin : w->parked;
    double states[2], energy = 0;
    int i;
    states[0] = origin ? 0.75 : INITIAL(SOC);
    states[1] =
        origin ? minimum(w->place[origin - 1].temperature + SELF_HEATING, PARAMETER(TEMPERATURE_MAX)) : INITIAL(TEMPERATURE);
    if (first) energy = detour_energy(w, first - 1, 0, states);
    if (first > origin) w->need[0][0][level] = w->place[0].wait > 0 ? detour_energy(w, 0, w->place[0].wait, states) : 0;
    for (i = first; i <= w->chargers; i++) {
        w->need[origin][i][level] = UNREACHABLE;
        if (i > first && energy > energy_at(w, 1)) continue;
        energy += road_energy(w, i, cap_of(w, level), states);
        w->need[origin][i][level] = energy + detour_energy(w, i, w->place[i].wait, states);
    }
}

/* What slowing down to each level costs in time, from the car to each place. */
static void price_slowing(planner_t *w)
{
    int level, i, k;
    for (level = 0; level < LEVELS; level++) {
        double lost = 0;
        for (i = k = 0; i <= w->chargers; i++) {
            for (; k < w->place[i].road_end; k++) {
                const double easing = easing_for(w->road[k], cap_of(w, level));
                lost += w->road[k][SECONDS] * w->road[k][FAST_SHARE] * easing / (1 - easing);
            }
            w->lost[i][level] = PARAMETER(SLOWING_PRICE) / HOUR * lost;
        }
    }
}

/* Each charger's pack temperature, and its safe charge: from a broken one the car crawls on, not preheated. */
static void estimate_arrivals(planner_t *w)
{
    double usual[2], crawling[2], need;
    int i;
    usual[0] = INITIAL(SOC), usual[1] = INITIAL(TEMPERATURE);
    for (i = 0; i < w->chargers; i++) {
        road_energy(w, i, NO_CAP, usual);
        w->place[i].temperature = usual[1];
        if (PARAMETER(FALLBACK) < 0.5 || is_parked_at(w, i)) continue;
        crawling[0] = LOW_SOC, crawling[1] = usual[1];
        need = 2 * detour_energy(w, i, 0, crawling) + road_energy(w, i + 1, CRAWL_SPEED, crawling);
        need += detour_energy(w, i + 1, 0, crawling);
        w->place[i].safe = soc_holding(w, minimum(energy_at(w, FALLBACK_SOC_MARGIN) + need, energy_at(w, 1)));
    }
}

static double arrival_soc(const planner_t *w, int i, int level)
{
    return soc_holding(w, maximum(energy_at(w, INITIAL(SOC)) - w->need[0][i][level], 0));
}

/* Under way, the car uses up some of its reserve rather than change its stops or its speed. For the nearest place,
 * which it must reach, that is half of it. */
static void allow_slack(planner_t *w)
{
    const int nearest = w->parked, has_choice = w->parked && w->place[0].power > 0;
    const double reserve = PARAMETER(RESERVE);
    int i;
    for (i = nearest; i <= w->chargers && w->driving && !has_choice; i++) {
        place_t *place = &w->place[i];
        double slack = i < w->chargers ? PARAMETER(RESERVE_SLACK) : minimum(PARAMETER(FINAL_SLACK), 0.5 * reserve);
        if (place->number != w->intended) slack = 0;
        if (i == nearest && w->intended >= 0) slack = maximum(slack, 0.5 * reserve);
        place->floor = clip(arrival_soc(w, i, HELD), reserve - slack, reserve);
        if (i == nearest && arrival_soc(w, i, 0) < place->floor - SOC_TOLERANCE) place->may_slow = 1;
    }
}
