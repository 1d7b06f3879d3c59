/* The root of a rising function of one variable: growing strides until it is bracketed, then false position,
 * with a bisection whenever that has not halved the bracket. The caller evaluates the function. */

#define DIVERGED 1e6 /* a residual that is beyond measuring, of which only the sign counts */

/* What depends on the digits at hand. For single precision evcosim turns DBL_ into FLT_. */
#define BY_PRECISION(for_53_bits, for_24_bits) (DBL_MANT_DIG > 24 ? (for_53_bits) : (for_24_bits))

typedef struct {
    double x[2], residual[2]; /* below the root, and above it */
    int found[2], last_side;
    double stride, width, resolution;
} search_t;

static void begin_search(search_t *search, double stride, double resolution)
{
    memset(search, 0, sizeof *search);
    search->last_side = -1;
    search->stride = stride;
    search->width = DIVERGED;
    search->resolution = resolution;
}

/* Replaces x by the next one to try. Returns 0 if the bracket has closed, or none was found. */
static int next_trial(search_t *search, double *x, double residual)
{
    const int side = residual > 0, again = side == search->last_side;
    double width, fraction = 0.5;
    search->x[side] = *x;
    search->residual[side] = residual;
    search->found[side] = 1;
    search->last_side = side;
    if (!search->found[!side]) {
        *x += side ? -search->stride : search->stride;
        search->stride *= 3;
        return search->stride < DIVERGED;
    }
    if (again) search->residual[!side] /= 2; /* the Illinois rule */
    width = search->x[1] - search->x[0];
    if (!(again && width > 0.5 * search->width) && search->residual[1] - search->residual[0] < DIVERGED / 4)
        fraction = search->residual[0] / (search->residual[0] - search->residual[1]);
    search->width = width;
    *x = search->x[0] + fraction * width;
    return width > search->resolution;
}
