/* The filter of Waechter and Biegler (2006), which accepts a step that improves either the infeasibility
 * theta or the barrier cost phi on all the pairs that it remembers. */

enum { FILTER_SIZE = 16 };

typedef struct {
    double theta;
    double phi;
} merit_t;

typedef struct {
    merit_t pair[FILTER_SIZE];
    int added;
    double theta_min;
    double theta_max;
} filter_t;

static void start_filter(filter_t *filter, double theta)
{
    filter->added = 0;
    filter->theta_min = 1e-4 * larger(1.0, theta);
    filter->theta_max = 1e2 * larger(1.0, theta);
}

/* Differences at the level of rounding count as improvements, or the last steps would be refused. */
static int costs_no_more(double phi, double bound)
{
    return (phi - bound) <= (BY_PRECISION(1e-13, 2e-6) * (1.0 + fabs(bound)));
}

static int improves_on(merit_t trial, merit_t other)
{
    return (trial.theta < other.theta) || costs_no_more(trial.phi, other.phi);
}

/* `decrease` is that of phi which the model predicts for the full step. */
static int filter_accepts(filter_t *filter, merit_t now, merit_t trial, double alpha, double decrease)
{
    int i;
    if (!(trial.theta <= filter->theta_max) || !is_finite(trial.phi))
        return 0;
    for (i = 0; (i < filter->added) && (i < FILTER_SIZE); ++i)
        if (!improves_on(trial, filter->pair[i]))
            return 0;
    if ((decrease > 0.0) && ((alpha * pow(decrease, 2.3)) > pow(now.theta, 1.1))) {
        if (costs_no_more(trial.phi, now.phi - (1e-8 * alpha * decrease)))
            return 1;
        if (now.theta <= filter->theta_min)
            return 0;
    }
    now.phi -= 1e-8 * now.theta;
    now.theta *= 1.0 - 1e-5;
    if (!improves_on(trial, now))
        return 0;
    filter->pair[filter->added++ % FILTER_SIZE] = now;
    return 1;
}
