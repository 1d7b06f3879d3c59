/* A solve from the guess in slices, for a caller that spreads it over samples. Slicing does not change the result. */

typedef char barrier_fits[(sizeof(barrier_t) <= sizeof((solver_t *)0)->paused) ? 1 : -1];

static int run_slice(solver_t *w, int steps)
{
    const int step_limit = clamped_int(w->max_iterations[0], 1, MAX_ITERATIONS);
    int status = ITERATION_LIMIT;
    barrier_t b;
    (void)memcpy(&b, w->paused, sizeof b);
    if (w->restart[0] != 0.0) {
        begin(w);
        start_cold(w);
        w->error = DBL_MAX;
        if (!start_barrier(w, &b, ON_PROBLEM, COLD))
            status = INFEASIBLE;
    }
    if (status == ITERATION_LIMIT)
        status = follow_barrier(w, &b, (steps < (step_limit - w->steps)) ? (w->steps + steps) : step_limit);
    (void)memcpy(w->paused, &b, sizeof b);
    w->solved_stages = 0;
    w->iterations[0] = w->steps;
    if ((status == ITERATION_LIMIT) && (w->steps < step_limit))
        return 0;
    write_ports(w, status);
    return 1;
}
