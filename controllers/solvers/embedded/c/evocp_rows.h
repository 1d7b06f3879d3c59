/* Constraints as rows g <= 0, each with one slot per stage and the multiplier lambda.
 *
 * A row may be violated by e >= 0 at the penalty rho * e + sigma * e^2 / 2:
 *   QUADRATIC  soft, with rho = 0
 *   SOFT       soft, with rho > 0
 *   HARD       rho is so high that e stays zero if it can. So every subproblem has a solution,
 *              and an infeasible problem ends at its least violation
 *   EQUALITY   a HARD row that is one half of an equality
 *   BOUND      on a control or a free unknown; never violated
 *
 * Both methods eliminate a row from the Newton system by making its new multiplier a linear function
 * of its own change: lambda = target + weight * dg. */

enum { KIND_QUADRATIC, KIND_SOFT, KIND_EQUALITY, KIND_HARD, KIND_BOUND };
enum { SPAN_FIRST, SPAN_BEFORE_LAST, SPAN_AFTER_FIRST, SPAN_LAST };

/* What depends on the digits at hand. For single precision evcosim turns DBL_ into FLT_. */
#define BY_PRECISION(for_53_bits, for_24_bits) (DBL_MANT_DIG > 24 ? (for_53_bits) : (for_24_bits))

#define MIN_PIVOT 1e-13

typedef struct {
    int kind;
    int span;
    int offset;
} row_t;

static int is_soft(const row_t *row)
{
    return row->kind <= KIND_SOFT;
}

static int is_hard(const row_t *row)
{
    return (row->kind == KIND_EQUALITY) || (row->kind == KIND_HARD);
}

static int is_per_stage(const row_t *row)
{
    return (row->span == SPAN_BEFORE_LAST) || (row->span == SPAN_AFTER_FIRST);
}

/* The row's slots in use are first_slot <= i < end_slot. */
static int first_slot(const row_t *row)
{
    return row->offset + (row->span == SPAN_AFTER_FIRST);
}

static int end_slot(const row_t *row, int stages)
{
    return first_slot(row) + (is_per_stage(row) ? stages : 1);
}
