/* Ranking sets of stops without solving them.
 *
 * With the pack's temperature fixed, a set's cost depends only on how much is charged where and how fast each leg is
 * driven, which dynamic programming over the stored energy settles. The cost still to come from each plug guides
 * a best-first search, which yields the sets from the cheapest on. */

#define SHORTFALL_PRICE 3000.0 /* in money units, per squared charge: gentle, since the legs' energies are estimates */
#define SOC_UNCERTAINTY 0.02         /* a larger shortfall is real, and priced steeply */

enum { ENERGIES = LENGTH_OF(soc_at), MAX_TRIALS = LENGTH_OF(open) };
enum { SPEED_SUBDIVISIONS = 6 }; /* speeds between two estimated ones, for the first leg, which no charging can help */

static double interpolate(const planner_t *w, const double *table, double energy)
{
    const double place = clip(energy / w->energy_step, 0, ENERGIES - 1);
    const int below = (int)minimum(place, ENERGIES - 2);
    return table[below] + (place - below) * (table[below + 1] - table[below]);
}

static void build_energy_grid(planner_t *w)
{
    int p;
    w->energy_step = energy_at(w, PARAMETER(SOC_MAX)) / (ENERGIES - 1);
    for (p = 0; p < ENERGIES; p++) w->soc_at[p] = soc_holding(w, p * w->energy_step);
}

/* The cost of charging from empty to each energy. */
static void price_charging(planner_t *w, int i)
{
    const place_t *place = &w->place[i];
    const double heated = 0.6 * PARAMETER(HEATER_MAX) * (time_at(w, place->position) - time_at(w, INITIAL(POSITION)));
    double given[4], per_joule;
    int p;
    given[1] =
        minimum(INITIAL(TEMPERATURE) + heated / PARAMETER(HEAT_CAPACITY) + SELF_HEATING, PARAMETER(TEMPERATURE_MAX) - SELF_HEATING);
    given[2] = place->power, given[3] = place->price;
    w->charging[i][0] = 0;
    for (p = 1; p < ENERGIES; p++) {
        given[0] = 0.5 * (w->soc_at[p - 1] + w->soc_at[p]);
        charging_price_law(w->given.model, given, &per_joule);
        w->charging[i][p] = w->charging[i][p - 1] + w->energy_step * per_joule;
    }
    w->spent += ENERGIES;
}

/* What it costs to reach a place with this energy, which may be negative, apart from what follows. */
static double arrival_cost(const planner_t *w, int i, double floor, double energy)
{
    const place_t *place = &w->place[i];
    const double soc = interpolate(w, w->soc_at, energy) + minimum(energy, 0) / (w->energy_step * ENERGIES);
    const double missing = maximum(floor - soc, 0), real = maximum(missing - SOC_UNCERTAINTY, 0);
    if (is_parked_at(w, i)) return PARAMETER(TIME_PRICE) / HOUR * place->wait;
    return PARAMETER(TIME_PRICE) / HOUR * (place->detour_time + place->wait)
        + SHORTFALL_PRICE * w->money_unit * (missing * missing + 20 * real * real)
        + (w->insured ? risk_of(w, place->safe - soc - 0.25 * SOC_UNCERTAINTY) : 0);
}

static int speeds_to(const planner_t *w, int origin, int i)
{
    if (origin) return PARAMETER(SLOW_DOWN) > 0.5 ? LEVELS : 1;
    return w->place[i].may_slow ? SPEED_SUBDIVISIONS * (LEVELS - 1) + 1 : 1;
}

static double at_speed(const double *by_level, int origin, int speed)
{
    const int level = origin ? speed : speed / SPEED_SUBDIVISIONS, rest = origin ? 0 : speed % SPEED_SUBDIVISIONS;
    return rest ? by_level[level] + (by_level[level + 1] - by_level[level]) * rest / SPEED_SUBDIVISIONS : by_level[level];
}

static double leg_energy(const planner_t *w, int origin, int i, int speed)
{
    return at_speed(w->need[origin][i], origin, speed);
}

static double time_lost(const planner_t *w, int origin, int i, int speed)
{
    return at_speed(w->lost[i], origin, speed) - (origin ? w->lost[origin - 1][speed] : 0);
}

static int is_reachable(double value)
{
    return value < 1e-3 * UNREACHABLE;
}

static int may_follow(const planner_t *w, int origin, int i)
{
    if (origin == 0 && w->parked && (i == 0 ? w->place[0].power <= 0 : !w->may_leave)) return 0;
    return is_reachable(leg_energy(w, origin, i, speeds_to(w, origin, i) - 1));
}

/* The least cost from leaving an origin with this energy, if place i is the next stop. */
static double cost_via(planner_t *w, int origin, int i, double energy)
{
    const double floor = origin ? PARAMETER(RESERVE) : w->place[i].floor;
    double cost = UNREACHABLE;
    int speed;
    for (speed = speeds_to(w, origin, i) - 1; speed >= 0 && is_reachable(leg_energy(w, origin, i, speed)); speed--) {
        const double left = energy - leg_energy(w, origin, i, speed);
        const double cost_to_go =
            i < w->chargers ? interpolate(w, w->cost_to_go[i], left) : -PARAMETER(PACK_PRICE) / KWH * left;
        cost = minimum(cost, time_lost(w, origin, i, speed) + arrival_cost(w, i, floor, left) + cost_to_go);
        w->spent += 0.06;
    }
    return cost;
}

/* The least cost from charger i's plug on, for each energy at the arrival. Those beyond it must have theirs. */
static void compute_cost_to_go(planner_t *w, int i)
{
    double cheapest = UNREACHABLE;
    int p, next;
    for (p = ENERGIES - 1; p >= 0; p--) {
        for (next = i + 1; next <= w->chargers && may_follow(w, i + 1, next); next++)
            cheapest = minimum(cheapest, w->charging[i][p] + cost_via(w, i + 1, next, p * w->energy_step));
        w->cost_to_go[i][p] = cheapest - w->charging[i][p];
    }
}

/* Carries the cost of leaving with each energy on from an origin to charger i. */
static void propagate_cost_to_come(planner_t *w, int origin, int i)
{
    double cheapest = UNREACHABLE;
    int p, speed;
    for (p = 0; p < ENERGIES; p++) w->arriving[p] = UNREACHABLE;
    for (speed = 0; speed < speeds_to(w, origin, i); speed++) {
        const double need = leg_energy(w, origin, i, speed), lost = time_lost(w, origin, i, speed);
        const double left = energy_at(w, INITIAL(SOC)) - need;
        for (p = 0; p < ENERGIES && is_reachable(need); p++) {
            const double energy = p * w->energy_step;
            double cost;
            if (origin == 0) { /* the one energy that it arrives with, charged up to this point if that lies higher */
                if (energy < left - w->energy_step && p < ENERGIES - 1) continue;
                cost = arrival_cost(w, i, w->place[i].floor, left) + w->charging[i][p] - interpolate(w, w->charging[i], left);
            } else {
                const double short_by = maximum(energy + need - (ENERGIES - 1) * w->energy_step, 0);
                if (short_by > 0 && p > 0) break;
                cost =
                    interpolate(w, w->cost_to_come, energy + need) + arrival_cost(w, i, PARAMETER(RESERVE), energy - short_by);
            }
            w->arriving[p] = minimum(w->arriving[p], cost + lost);
        }
        w->spent += 0.06 * ENERGIES;
    }
    for (p = 0; p < ENERGIES; p++) {
        cheapest = minimum(cheapest, w->arriving[p] - w->charging[i][p]);
        w->cost_to_come[p] = cheapest + w->charging[i][p];
    }
}

/* Only the best few can ever be tried. Among equals a longer set comes first, so that the search gets to an end. */
static void push_open_set(planner_t *w, const set_t *begun, int i, double estimate)
{
    const double ahead_of = estimate - 1e-6 * w->money_unit;
    int k = w->open_sets;
    if (!is_reachable(estimate) || (k == MAX_TRIALS && w->open[k - 1].estimate < ahead_of)) return;
    if (k < MAX_TRIALS) w->open_sets++;
    for (k = w->open_sets - 1; k > 0 && w->open[k - 1].estimate >= ahead_of; k--) w->open[k] = w->open[k - 1];
    w->open[k] = *begun;
    w->open[k].place[w->open[k].count++] = i;
    w->open[k].estimate = estimate;
}

static void open_first_sets(planner_t *w)
{
    int i;
    w->open_sets = w->expansions = w->set.count = 0;
    for (i = 0; i <= w->chargers; i++)
        if (may_follow(w, 0, i)) push_open_set(w, &w->set, i, cost_via(w, 0, i, energy_at(w, INITIAL(SOC))));
}

/* Takes the best open set into w->set. Returns whether it is whole; if not, its continuations are open instead. */
static int pop_open_set(planner_t *w)
{
    const set_t *set = &w->set;
    int n, i, p, origin = 0;
    w->set = w->open[0];
    memmove(w->open, w->open + 1, (size_t)--w->open_sets * sizeof *w->open);
    if (set->place[set->count - 1] == w->chargers) return 1;
    for (n = 0; n < set->count; origin = set->place[n++] + 1) propagate_cost_to_come(w, origin, set->place[n]);
    for (i = set->count < MAX_STOPS ? origin : w->chargers; i <= w->chargers && may_follow(w, origin, i); i++) {
        double estimate = UNREACHABLE;
        for (p = 0; p < ENERGIES; p++)
            if (is_reachable(w->cost_to_come[p]))
                estimate = minimum(estimate, w->cost_to_come[p] + cost_via(w, origin, i, p * w->energy_step));
        push_open_set(w, set, i, estimate);
    }
    w->expansions++;
    return 0;
}
