/* From the route to stages of road. It is cut at every charger, so that all sets of stops share one grid. */

#define SHORTEST_CELL 100.0
#define SHORTEST_ROAD 1.0
#define LONGEST_STEP 300.0 /* s; slow roads get shorter steps */
#define ACCELERATION 1.0    /* m/s2, up to a higher limit and down to a lower one */
#define MIN_SPEED 0.5
#define PROBE_SPEED_RATIO 0.85 /* of a stage's highest speed: a second drive at this shows what slowing down does */
#define UNREACHABLE 1e30

enum { VISIT_STAGES = SESSION_STEPS + 2 };

static double minimum(double a, double b)
{
    return a < b ? a : b;
}

static double maximum(double a, double b)
{
    return a > b ? a : b;
}

/* NaN gives the lower end. */
static double clip(double value, double lower, double upper)
{
    return minimum(maximum(value, lower), upper);
}

static int route_points(const planner_t *w)
{
    int count = 1;
    while (count < MAX_POINTS && w->route_distance[count] > w->route_distance[count - 1]) count++;
    return count;
}

static int cell_at(const planner_t *w, double position)
{
    return (int)clip(position / w->cell_length, 0, w->cells - 1);
}

static double allowed_speed(const planner_t *w, int point)
{
    return clip(PARAMETER(PACE) * w->route_limit[point], MIN_SPEED, PARAMETER(TOP_SPEED));
}

/* Heights, and the speeds that the limits allow, at the cells' edges. */
static void sample_route(planner_t *w, int points)
{
    const double *at = w->route_distance;
    int cell, i = 0;
    for (cell = 0; cell <= w->cells; cell++) {
        const double position = cell * w->cell_length;
        while (i + 1 < points && at[i + 1] <= position) i++;
        w->cell_speed[cell] = allowed_speed(w, i);
        w->cell_height[cell] = w->route_elevation[i];
        if (i + 1 < points && position > at[i])
            w->cell_height[cell] +=
                (w->route_elevation[i + 1] - w->route_elevation[i]) * (position - at[i]) / (at[i + 1] - at[i]);
    }
}

static void limit_by_neighbour(planner_t *w, int cell, int neighbour)
{
    const double squared = w->cell_speed[neighbour] * w->cell_speed[neighbour] + 2 * ACCELERATION * w->cell_length;
    if (w->cell_speed[cell] * w->cell_speed[cell] > squared) w->cell_speed[cell] = sqrt(squared);
}

/* Between two halts the car still speeds up and slows down. */
static double mean_speed(const planner_t *w, int cell)
{
    const double mean = 0.5 * (w->cell_speed[cell] + w->cell_speed[cell + 1]);
    return mean > 0 ? mean : 0.5 * sqrt(ACCELERATION * w->cell_length);
}

/* The drive from rest at the usual pace: the speed and the time so far at each edge. */
static void predict_drive(planner_t *w)
{
    const int points = route_points(w);
    const double end = maximum(w->route_distance[points - 1], SHORTEST_ROAD);
    int cell, i;
    w->cells = (int)clip(ceil(end / SHORTEST_CELL), 1, LENGTH_OF(cell_speed) - 1);
    w->cell_length = end / w->cells;
    sample_route(w, points);
    memset(w->cell_time, 0, (size_t)(w->cells + 1) * sizeof(double));
    w->cell_speed[0] = 0;
    for (i = 0; i < MAX_HALTS; i++) {
        w->cell_speed[(int)clip(w->halt_position[i] / w->cell_length + 0.5, 0, w->cells)] = 0;
        w->cell_time[cell_at(w, w->halt_position[i]) + 1] += maximum(w->halt_time[i], 0);
    }
    for (cell = 1; cell <= w->cells; cell++) limit_by_neighbour(w, cell, cell - 1);
    for (cell = w->cells; cell > 0; cell--) limit_by_neighbour(w, cell - 1, cell);
    w->highest_speed = MIN_SPEED;
    for (cell = 0; cell < w->cells; cell++) {
        w->cell_time[cell + 1] += w->cell_time[cell] + w->cell_length / mean_speed(w, cell);
        w->highest_speed = maximum(w->highest_speed, w->cell_speed[cell + 1]);
    }
    w->spent += 0.1 * w->cells;
}

static double time_at(const planner_t *w, double position)
{
    const int cell = cell_at(w, position);
    return w->cell_time[cell] + (w->cell_time[cell + 1] - w->cell_time[cell]) * (position / w->cell_length - cell);
}

static void blank_stage(double *stage, double position)
{
    memset(stage, 0, COUNT * sizeof *stage);
    stage[POSITION] = position;
    stage[SOC_CEILING] = 2;
    stage[FLOOR_PRICE] = SOC_PENALTY;
}

/* Adds the time, the energy and the loss from `from` to `to`, no faster than `cap`. */
static void drive_over(planner_t *w, double from, double to, double cap, double *sums)
{
    const int last = cell_at(w, to);
    int cell;
    for (cell = cell_at(w, from); cell <= last; cell++) {
        const double length = minimum(to, (cell + 1) * w->cell_length) - maximum(from, cell * w->cell_length);
        const double before = w->cell_speed[cell], after = w->cell_speed[cell + 1];
        double motion[3], powers[2], time;
        motion[0] = minimum(mean_speed(w, cell), cap);
        motion[1] = (after * after - before * before) / (2 * w->cell_length); /* also under the cap: it is no saving */
        motion[2] = clip((w->cell_height[cell + 1] - w->cell_height[cell]) / w->cell_length, -0.99, 0.99);
        driving_law(w->given.model, motion, powers);
        time = length / motion[0];
        sums[0] += time, sums[1] += time * powers[0], sums[2] += time * powers[1];
        w->spent += 0.15;
    }
}

static void describe_road(planner_t *w, double *stage, double from, double to)
{
    const int last = cell_at(w, to);
    const double seconds = time_at(w, to) - time_at(w, from), spared = seconds * (1 - PROBE_SPEED_RATIO * PROBE_SPEED_RATIO);
    double usual[3] = {0, 0, 0}, slower[3] = {0, 0, 0}, top = MIN_SPEED;
    int cell;
    for (cell = cell_at(w, from); cell <= last; cell++) top = maximum(top, mean_speed(w, cell));
    drive_over(w, from, to, top, usual);
    drive_over(w, from, to, PROBE_SPEED_RATIO * top, slower);
    blank_stage(stage, from);
    stage[SECONDS] = seconds;
    stage[SPEED] = (to - from) / seconds;
    stage[DRIVE_POWER] = (usual[1] + w->given.force * (to - from)) / seconds;
    stage[DRIVE_LOSS] = usual[2] / seconds;
    stage[FAST_SHARE] = (slower[0] - usual[0]) / seconds / (1 / PROBE_SPEED_RATIO - 1);
    stage[SPARED_POWER] = (usual[1] - slower[1]) / spared;
    stage[SPARED_LOSS] = (usual[2] - slower[2]) / spared;
    stage[TOP_SPEED] = top;
    stage[EASING_MAX] = maximum(1 - CRAWL_SPEED / top, 0);
}

static double road_start(const planner_t *w, int i)
{
    return i ? w->place[i - 1].position : INITIAL(POSITION);
}

static double steps_wanted(const planner_t *w, int i)
{
    const double from = road_start(w, i), to = w->place[i].position;
    return to - from < SHORTEST_ROAD ? 0 : maximum((to - from) / ROAD_STEP, (time_at(w, to) - time_at(w, from)) / LONGEST_STEP);
}

/* Stages grow longer until they fit beside the most stops. */
static void choose_steps(planner_t *w)
{
    const int room = MAX_STAGES - VISIT_STAGES * MAX_STOPS - MAX_CHARGERS - 1;
    double wanted = 0;
    int i;
    for (i = 0; i <= w->chargers; i++) wanted += steps_wanted(w, i);
    w->coarseness = maximum(1, wanted / (room - 0.5));
    for (i = 0; i <= w->chargers; i++) {
        const double count = clip(ceil(steps_wanted(w, i) / w->coarseness), 0, room + 1);
        const int before = i ? w->place[i - 1].road_end : 0;
        w->place[i].road_end = (int)minimum(before + count, room + i + 1);
    }
}

/* Fills in one stage of the road. */
static void discretise_road(planner_t *w, int k)
{
    int i = 0, first = 0;
    double from, step;
    while (w->place[i].road_end <= k) first = w->place[i++].road_end;
    from = road_start(w, i);
    step = (w->place[i].position - from) / (w->place[i].road_end - first);
    describe_road(w, w->road[k], from + (k - first) * step, from + (k + 1 - first) * step);
}
