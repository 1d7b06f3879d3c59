/* Making a plan, in small jobs: discretise the road, estimate the legs, rank the sets of stops, and solve the best
 * of them until the estimates rule out the rest.
 * If the cheapest plan risks running empty at a broken charger, a second round insures. */

#define ESTIMATE_ERROR_BOUND 1.5      /* money units by which the estimates may misjudge one set of stops against another */
#define MAX_ESTIMATE_GAP 300.0 /* money units behind the first set, from which on none is tried even if that one falls short */
#define SHORTFALL_STEP 0.002     /* of charge: a plan that falls short by more steps of this is worse, whatever it costs */
#define MIN_LEAD_TIME 60.0    /* s; a plan must leave this much time before a stop that is new, since it takes time itself */

/* A misjudgement is a smaller share of a long trip's cost, so that gets fewer trials. */
enum { MIN_TRIALS = 3, TRIAL_STAGES = 1400, MAX_ITERATIONS = 300 };
enum { WORK_OF_NEWTON_STAGE = 6 };
enum { IDLE, DISCRETISING, ESTIMATING, PRICING, RANKING, GUESSING, SOLVING, FOUND };

static int is_at_charger(const double *situation)
{
    return situation[NOW_PHASE] == QUEUEING || situation[NOW_PHASE] == CHARGING;
}

static int visited_in(const double *situation)
{
    return (int)clip(situation[NOW_VISITED], 0, MAX_CHARGERS);
}

/* A charger that only covers the car's own load is no use. */
static double useful_power(const planner_t *w, int charger, double availability)
{
    const double power = w->charger_power[charger] * availability;
    return power > 1.1 * w->base_load && (power >= MIN_CHARGER_POWER || !w->driving) ? power : 0;
}

static place_t *add_place(planner_t *w, double position)
{
    place_t *place = &w->place[w->chargers];
    memset(place, 0, sizeof *place);
    place->position = maximum(position, road_start(w, w->chargers));
    place->floor = PARAMETER(RESERVE);
    place->may_slow = PARAMETER(SLOW_DOWN) > 0.5;
    place->safe = -1;
    return place;
}

static void add_charger(planner_t *w, int charger, double position)
{
    place_t *place = add_place(w, position);
    place->number = charger + 1;
    place->power = useful_power(w, charger, w->availability[charger]);
    place->price = maximum(w->charger_price[charger], 0);
    place->detour_time = maximum(w->charger_detour_time[charger], 0);
    place->detour_energy = maximum(w->charger_detour_energy[charger], 0);
    place->wait = maximum(w->queue[charger], 0);
    w->chargers++;
}

static void list_places(planner_t *w)
{
    const int visited = visited_in(w->given.situation);
    const double end = w->cells * w->cell_length;
    int i;
    w->chargers = w->may_leave = 0;
    w->parked = visited > 0 && is_at_charger(w->given.situation);
    INITIAL(POSITION) = clip(INITIAL(POSITION), 0, end);
    if (w->parked) {
        add_charger(w, visited - 1, INITIAL(POSITION));
        w->place[0].wait = INITIAL(PHASE) == QUEUEING ? maximum(w->place[0].wait - INITIAL(PHASE_TIME), 0) : 0;
        w->may_leave = w->place[0].wait > 0 || w->place[0].power <= 0;
    }
    for (i = visited; i < MAX_CHARGERS; i++) {
        const int is_new = w->intended >= 0 && i + 1 != w->intended && !w->parked;
        const double at = w->charger_position[i], room = is_new ? MIN_TURN_OFF_DISTANCE + MIN_LEAD_TIME * INITIAL(SPEED) : -5;
        if (at >= INITIAL(POSITION) + room && at < end + 1 && useful_power(w, i, w->availability[i]) > 0)
            add_charger(w, i, minimum(at, end));
    }
    add_place(w, end);
}

/* The caller has set `driving`, `intended`, `held_cap` and the force. */
static void begin_search(planner_t *w)
{
    double derived[4];
    memcpy(w->given.model, w->model, sizeof w->model);
    memcpy(w->given.situation, w->situation, sizeof w->situation);
    memcpy(w->given.availability, w->availability, sizeof w->availability);
    memcpy(w->given.queue, w->queue, sizeof w->queue);
    PARAMETER(AMBIENT) = INITIAL(AMBIENT), PARAMETER(CABIN_DEMAND) = INITIAL(CABIN_DEMAND);
    predict_drive(w);
    derived_law(w->given.model, &w->highest_speed, derived);
    w->money_unit = derived[0], w->base_load = derived[1], w->inertia = derived[2];
    /* Who asks for a pace beyond the cheapest values time at the price that makes it so. */
    PARAMETER(SLOWING_PRICE) = maximum(PARAMETER(TIME_PRICE), derived[3]);
    list_places(w);
    choose_steps(w);
    w->best.stages = w->failures = w->insured = w->index = 0;
    w->offset = UNREACHABLE;
    w->job = DISCRETISING;
}

static void begin_round(planner_t *w, int insured)
{
    w->insured = insured;
    w->index = w->chargers;
    w->trials = 0;
    w->job = PRICING;
}

static void estimate_next_legs(planner_t *w)
{
    const int origin = w->index / (HELD + 1), level = w->index++ % (HELD + 1);
    if (origin > w->chargers) {
        price_slowing(w);
        allow_slack(w);
        begin_round(w, 0);
    } else if (level == 0 || (origin == 0 && w->driving) || (level != HELD && PARAMETER(SLOW_DOWN) > 0.5)) {
        estimate_legs(w, origin, level);
        if (level == 0 && origin > 0) price_charging(w, origin - 1);
    }
}

static double shortfall_level(const double *figure)
{
    return ceil((figure[FIGURE_SHORTFALL] - SOC_TOLERANCE) / SHORTFALL_STEP);
}

/* Without insurance, plans are compared as if no charger could fail. */
static double merit_of(const double *figure, int insured)
{
    return figure[FIGURE_MERIT] - (insured ? 0 : figure[FIGURE_RISK]);
}

static int is_better(const double *figure, const double *other, int insured)
{
    if (shortfall_level(figure) != shortfall_level(other)) return shortfall_level(figure) < shortfall_level(other);
    return merit_of(figure, insured) < merit_of(other, insured);
}

/* Whether it would still lose with the best offset between estimate and solution so far, less the error bound. */
static int is_pruned(const planner_t *w, double estimate)
{
    const double *incumbent = w->insured ? w->best.figure : w->cheapest;
    if (w->best.stages == 0) return 0;
    if (w->trials >= clip(TRIAL_STAGES / w->best.stages, MIN_TRIALS, MAX_TRIALS)) return 1;
    if (shortfall_level(incumbent) > 0 || w->offset == UNREACHABLE)
        return estimate > w->first_estimate + MAX_ESTIMATE_GAP * w->money_unit;
    return estimate + w->offset - ESTIMATE_ERROR_BOUND * w->money_unit > merit_of(incumbent, w->insured);
}

static void end_round(planner_t *w)
{
    double *figure = w->best.figure;
    if (!w->insured && w->cheapest[FIGURE_RISK] > 0) {
        begin_round(w, 1);
        return;
    }
    figure[FIGURE_INSURANCE] = maximum(merit_of(figure, 0) - merit_of(w->cheapest, 0), 0);
    figure[FIGURE_FAILURES] = w->failures;
    w->job = FOUND;
}

/* If the ranking gives nothing, as on a route with more stops than there is room for: stops at even spacing. */
static void space_stops_evenly(planner_t *w)
{
    const int first = w->parked && w->place[0].power <= 0, choices = w->chargers - first;
    const int count = choices < MAX_STOPS ? choices : MAX_STOPS;
    for (w->set.count = 0; w->set.count < count; w->set.count++)
        w->set.place[w->set.count] = first + w->set.count * choices / count;
    w->set.place[w->set.count++] = w->chargers;
    w->set.estimate = 0;
}

static void rank_next(planner_t *w)
{
    if (w->open_sets == 0 || w->expansions > MAX_TRIALS * (MAX_STOPS + 1) || is_pruned(w, w->open[0].estimate)) {
        if (w->best.stages > 0) {
            end_round(w);
            return;
        }
        space_stops_evenly(w);
    } else if (!pop_open_set(w)) {
        return;
    }
    w->trials++;
    lay_out(w, &w->trial, &w->set);
    w->index = 0;
    w->job = GUESSING;
}

static void begin_solve(planner_t *w)
{
    size_t i;
    int k;
    w->solver.initial[0] = INITIAL(SOC), w->solver.initial[1] = INITIAL(TEMPERATURE);
    for (i = 0; i < sizeof solver_parameter / sizeof(int); i++) w->solver.parameters[i] = w->given.model[solver_parameter[i]];
    for (i = 0; i < sizeof solver_column / sizeof(int); i++)
        for (k = 0; k <= w->trial.stages; k++)
            w->solver.stage_parameters[i * (MAX_STAGES + 1) + (size_t)k] = w->trial.stage[k][solver_column[i]];
    w->solver.stages[0] = w->trial.stages;
    w->solver.tolerance[0] = TOLERANCE;
    w->solver.max_iterations[0] = MAX_ITERATIONS;
    w->solver.restart[0] = 1;
    w->solver.iterations[0] = 0;
    w->spent += 2 * WORK_OF_NEWTON_STAGE * w->trial.stages;
    w->job = SOLVING;
}

/* Spare charge that stays too little to crawl on with is worth nothing. Returns whether the trial had paid for any. */
static int drop_useless_fallbacks(planner_t *w)
{
    int stop, any = 0;
    for (stop = 0; stop < w->trial.stops; stop++) {
        double *there = w->trial.stage[w->trial.arrival[stop]];
        if (there[FLOOR_PRICE] == SOC_PENALTY || missing_at(w, &w->trial, stop) < FALLBACK_SOC_MARGIN) continue;
        there[SOC_FLOOR] = 0, there[FLOOR_PRICE] = SOC_PENALTY;
        any = 1;
    }
    return any;
}

/* After a failed solve the rules' plan competes, since it can be driven. */
static void end_trial(planner_t *w, int solved)
{
    const double *figure = w->trial.figure;
    evaluate_plan(w, &w->trial, solved);
    w->failures += !solved;
    if (!w->insured && (w->best.stages == 0 || is_better(figure, w->cheapest, 0)))
        memcpy(w->cheapest, figure, sizeof w->cheapest);
    if (w->best.stages == 0 || is_better(figure, w->best.figure, 1)) copy_plan(&w->best, &w->trial);
    if (solved && shortfall_level(figure) <= 0) w->offset = minimum(w->offset, merit_of(figure, w->insured) - w->set.estimate);
    w->job = RANKING;
    if (solved && drop_useless_fallbacks(w)) begin_solve(w);
}

static void solve_further(planner_t *w, double work)
{
    const double each = WORK_OF_NEWTON_STAGE * w->trial.stages, before = w->solver.iterations[0];
    const int ended = solve_slice(&w->solver, (int)clip(work / each, 1, MAX_ITERATIONS));
    int control, k;
    w->solver.restart[0] = 0;
    w->iterations[0] += w->solver.iterations[0] - before;
    w->spent += each * maximum(w->solver.iterations[0] - before, 1);
    if (!ended) return;
    for (control = HEATER; control <= DURATION_CHOICE && w->solver.status[0] == 0; control++)
        for (k = 0; k < w->trial.stages; k++)
            w->trial.stage[k][control] = w->solver.controls[(control - HEATER) * MAX_STAGES + k];
    end_trial(w, w->solver.status[0] == 0);
}

/* One small job. The solver may take as many steps as this much work allows. */
static void search_further(planner_t *w, double work)
{
    w->spent += 1;
    switch (w->job) {
    case DISCRETISING:
        if (w->index < w->place[w->chargers].road_end) {
            discretise_road(w, w->index++);
            break;
        }
        build_energy_grid(w);
        estimate_arrivals(w);
        w->index = 0;
        w->job = ESTIMATING;
        break;
    case ESTIMATING:
        estimate_next_legs(w);
        break;
    case PRICING:
        if (w->index > 0) {
            compute_cost_to_go(w, --w->index);
            break;
        }
        open_first_sets(w);
        w->first_estimate = w->open[0].estimate;
        w->job = RANKING;
        break;
    case RANKING:
        rank_next(w);
        break;
    case GUESSING:
        guess_leg(w, &w->trial, w->index, 0);
        if (w->index++ == w->trial.stops) begin_solve(w);
        break;
    default:
        solve_further(w, work);
    }
}
