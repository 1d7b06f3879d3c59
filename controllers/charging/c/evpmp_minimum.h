/* The controls with the least Hamiltonian at one point, and the multipliers of the limits that hold them.
 *
 * The Hamiltonian and each limit are sums of one parabola for each control. A control's candidates are its
 * two bounds and its stationary point; where a shared limit binds, they are taken along that limit.
 */

enum { CHARGING, HEATER, HEAT_PUMP, CONTROLS };
enum { ACCEPTANCE_LIMIT, CHARGER_LIMIT, HEATER_LIMIT, CABIN_LIMIT, LIMITS };
/* A function's coefficients: its value at zero, then a slope and half a curvature for each control. */
enum { VALUE = 0, SLOPE = 1, CURVATURE = SLOPE + CONTROLS, COEFFICIENTS = CURVATURE + CONTROLS };

/* The exact laws jump, and the residual would jump with them whenever a switch crosses a grid point. So two limits
 * share their multiplier while they are within this fraction of each other, and H gets a little more curvature. */
#define HANDOVER 0.03
#define TYPICAL_HEATER 7e3 /* [W] */

typedef struct {
    double control[CONTROLS];
    double multiplier[LIMITS];
} choice_t;

typedef struct {
    const double *hamiltonian, *limit[LIMITS]; /* a limit holds where its function is not positive */
    double heater_max;
    double heater_curvature;     /* what smoothing adds */
    double heat_pump_top;   /* its rating, or less if that meets the cabin's demand */
    double cabin_share;     /* 1 if the demand sets that top, 0 if the rating does */
} pointwise_t;

static double minimum(double a, double b) { return a < b ? a : b; }
static double maximum(double a, double b) { return a > b ? a : b; }
static double clip(double x, double lowest, double highest) { return minimum(maximum(x, lowest), highest); }

static double term(const double *f, int i, double u) { return (f[SLOPE + i] + f[CURVATURE + i] * u) * u; }
static double slope(const double *f, int i, double u) { return f[SLOPE + i] + 2 * f[CURVATURE + i] * u; }

/* The function with the thermal controls at their values, and no charging. */
static double without_charging(const double *f, const double *u)
{
    return f[VALUE] + term(f, HEATER, u[HEATER]) + term(f, HEAT_PUMP, u[HEAT_PUMP]);
}

/* The candidate in [0, top] with the least a u + b u^2. */
static double best_candidate(double a, double b, double top)
{
    if (b > 0 && a < 0 && -a < 2 * b * top) return -a / (2 * b);
    return (a + b * top) * top < 0 ? top : 0;
}

/* The value of control i at which a limit that rises with it has used up `room`. */
static double control_at_limit(const double *limit, int i, double room)
{
    const double a = limit[SLOPE + i];
    return 2 * room / (a + sqrt(maximum(0, a * a + 4 * limit[CURVATURE + i] * room)));
}

/* Heater and heat pump, when the charger's power carries this multiplier. */
static void choose_heat(const pointwise_t *at, double charger_multiplier, choice_t *choice)
{
    const double *h = at->hamiltonian, *charger = at->limit[CHARGER_LIMIT], *shared = at->limit[HEATER_LIMIT];
    const double top = at->heat_pump_top, pump_curvature = 4 * at->heater_curvature; /* it moves about twice the heat */
    double f[COEFFICIENTS], heater, pump, room, heater_multiplier = 0, descent;
    int i;
    for (i = 0; i < COEFFICIENTS; i++) f[i] = h[i] + charger_multiplier * charger[i];

    /* The smoothing term vanishes at both ends of a control's range, so it only spreads the switch. */
    f[SLOPE + HEATER] += at->heater_curvature * shared[VALUE];
    f[CURVATURE + HEATER] += at->heater_curvature;
    f[SLOPE + HEAT_PUMP] -= pump_curvature * top;
    f[CURVATURE + HEAT_PUMP] += pump_curvature;

    heater = best_candidate(f[SLOPE + HEATER], f[CURVATURE + HEATER], 2 * at->heater_max + 1);
    pump = best_candidate(f[SLOPE + HEAT_PUMP], f[CURVATURE + HEAT_PUMP], top);
    room = -shared[VALUE] - term(shared, HEAT_PUMP, pump);
    if (heater > room) {
        /* The heater is at its limit, and the pack gets whatever the heat pump takes over in the cabin. */
        const double freed = -slope(shared, HEAT_PUMP, pump), heater_slope = slope(f, HEATER, room);
        const double curvature =
            f[CURVATURE + HEAT_PUMP] + f[CURVATURE + HEATER] * freed * freed - heater_slope * shared[CURVATURE + HEAT_PUMP];
        pump = best_candidate(slope(f, HEAT_PUMP, pump) + heater_slope * freed - 2 * curvature * pump, curvature, top);
        heater = maximum(0, -shared[VALUE] - term(shared, HEAT_PUMP, pump));
        heater_multiplier = maximum(0, -slope(f, HEATER, heater));
    }
    descent = -slope(f, HEAT_PUMP, pump) - heater_multiplier * slope(shared, HEAT_PUMP, pump);
    choice->control[HEATER] = heater;
    choice->control[HEAT_PUMP] = pump;
    choice->multiplier[HEATER_LIMIT] = heater_multiplier;
    choice->multiplier[CABIN_LIMIT] =
        pump > 0 && descent > 0 ? at->cabin_share * descent / slope(at->limit[CABIN_LIMIT], HEAT_PUMP, pump) : 0;
}

static double charger_allows(const pointwise_t *at, const double *u)
{
    const double *charger = at->limit[CHARGER_LIMIT];
    return control_at_limit(charger, CHARGING, maximum(0, -without_charging(charger, u)));
}

/* Near or at the charger's limit, power for heat is power that does not charge. Returns the acceptance's share
 * of the multiplier: 1 if the pack is what limits charging, 0 if the charger is. */
static double share_charger(const pointwise_t *at, double wanted, double slack, double width, choice_t *choice)
{
    const double *charger = at->limit[CHARGER_LIMIT];
    const double charging = minimum(wanted, charger_allows(at, choice->control));
    const double multiplier = maximum(0, -slope(at->hamiltonian, CHARGING, charging) / slope(charger, CHARGING, charging));
    double saved, share, excess;
    choice_t priced;
    int i;
    choose_heat(at, multiplier, &priced);

    /* If heat at the plain price breaks the limit and heat at the multiplier's does not, the answer lies between. */
    saved = maximum(0, without_charging(charger, choice->control) - without_charging(charger, priced.control));
    share = clip((slack + saved + width) / (2 * width + saved), 0, 1);
    for (i = HEATER; i < CONTROLS; i++) choice->control[i] += (1 - share) * (priced.control[i] - choice->control[i]);
    for (i = HEATER_LIMIT; i < LIMITS; i++)
        choice->multiplier[i] += (1 - share) * (priced.multiplier[i] - choice->multiplier[i]);
    choice->multiplier[CHARGER_LIMIT] = (1 - share) * multiplier;

    excess = without_charging(charger, choice->control);
    if (excess > 0) /* a charger that is weaker than the heater */
        for (i = HEATER; i < CONTROLS; i++) choice->control[i] *= charger[VALUE] / (charger[VALUE] - excess);
    choice->control[CHARGING] = minimum(wanted, charger_allows(at, choice->control));
    return share;
}

static void minimise(const double *parabolas, const double *derived, double smoothing, choice_t *choice)
{
    const double rating = derived[DERIVED_HEAT_PUMP_MAX], width = HANDOVER * derived[DERIVED_AVAILABLE_POWER];
    double acceptance, added, for_cabin, wanted, slack, share = 1;
    pointwise_t at;
    int i;
    at.hamiltonian = parabolas;
    for (i = 0; i < LIMITS; i++) at.limit[i] = parabolas + (i + 1) * COEFFICIENTS;
    for_cabin = control_at_limit(at.limit[CABIN_LIMIT], HEAT_PUMP, -at.limit[CABIN_LIMIT][VALUE]);
    at.heater_max = derived[DERIVED_HEATER_MAX];
    at.heat_pump_top = minimum(rating, for_cabin);
    at.cabin_share = clip(0.5 + (rating - for_cabin) / (2 * HANDOVER * rating + 1), 0, 1);
    at.heater_curvature = smoothing / (TYPICAL_HEATER * TYPICAL_HEATER);

    acceptance = -at.limit[ACCEPTANCE_LIMIT][VALUE];
    /* H is concave in the charging power while the pack's losses are welcome heat: keep its ends, but make it convex. */
    added = maximum(0, smoothing / (acceptance * acceptance + 1) - parabolas[CURVATURE + CHARGING]);
    wanted = best_candidate(parabolas[SLOPE + CHARGING] - added * acceptance, parabolas[CURVATURE + CHARGING] + added,
                            acceptance);
    choose_heat(&at, 0, choice);
    choice->control[CHARGING] = wanted;
    choice->multiplier[CHARGER_LIMIT] = 0;
    slack = -without_charging(at.limit[CHARGER_LIMIT], choice->control)
            - term(at.limit[CHARGER_LIMIT], CHARGING, acceptance);
    if (slack < width) share = share_charger(&at, wanted, slack, width, choice);
    choice->multiplier[ACCEPTANCE_LIMIT] = share * maximum(0, -slope(parabolas, CHARGING, choice->control[CHARGING]));
}
