/* In place of following a plan: the planner's steps one by one, for `evcosim plan` and for the methods that check it. */

/* Section III-A of Montalto et al.: drive without heater or heat pump, and stop at the last charger in reach. */
static void choose_by_rule(planner_t *w, double margin)
{
    const double floor = PARAMETER(RESERVE) + margin;
    int origin = 0;
    for (w->set.count = 0; origin <= w->chargers; origin = w->set.place[w->set.count++] + 1) {
        double stage[COUNT], soc = origin ? PARAMETER(SOC_MAX) : INITIAL(SOC), lowest = soc;
        double temperature = origin ? DESIRED_TEMPERATURE : INITIAL(TEMPERATURE);
        int i, k = origin ? w->place[origin - 1].road_end : 0;
        w->set.place[w->set.count] = origin;
        for (i = origin; i <= w->chargers && lowest >= floor; i++) {
            for (; k < w->place[i].road_end; k++) {
                memcpy(stage, w->road[k], sizeof stage);
                stage[SOC] = soc, stage[TEMPERATURE] = temperature;
                apply_rules(w, stage, 0, 0, NO_HEATER_CUTOFF);
                simulate(w, stage, 0, 1, stage);
                soc = stage[SOC], temperature = stage[TEMPERATURE], lowest = minimum(lowest, soc);
            }
            if (lowest >= maximum(floor, w->place[i].safe + margin)) w->set.place[w->set.count] = i;
        }
    }
}

static void choose_as_asked(planner_t *w)
{
    int i;
    for (i = w->set.count = 0; i <= w->chargers; i++)
        if (i == w->chargers || w->asked[w->place[i].number - 1] > 0) w->set.place[w->set.count++] = i;
}

static void guess(planner_t *w, int thorough)
{
    int stops;
    lay_out(w, &w->trial, &w->set);
    for (stops = 0; stops <= w->trial.stops; stops++) guess_leg(w, &w->trial, stops, thorough);
    evaluate_plan(w, &w->trial, 0);
}

static void search_until(planner_t *w, int job)
{
    while (w->job != job && w->job != FOUND) search_further(w, UNREACHABLE);
}

static void run(planner_t *w)
{
    const double option = w->option[0];
    switch ((int)w->task[0]) {
    case OUTLINE:
        w->intended = -1;
        begin_search(w);
        search_until(w, PRICING);
        w->slowing_price[0] = PARAMETER(SLOWING_PRICE);
        break;
    case SEARCH:
        search_until(w, option > 0 ? SOLVING : FOUND);
        w->planning[0] = w->job != FOUND;
        break;
    case RESUME:
        end_trial(w, option > 0);
        break;
    case BY_RULE:
        w->insured = 1;
        choose_by_rule(w, option);
        guess(w, 1);
        break;
    case GUESS:
        w->insured = option > 0;
        choose_as_asked(w);
        guess(w, 0);
        break;
    case SOLVE:
        begin_solve(w);
        search_until(w, RANKING);
        break;
    default:
        evaluate_plan(w, &w->trial, 1);
    }
}
