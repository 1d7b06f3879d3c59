/* Steps one FMI 2.0 model from each row of a log to the next, however far apart they are. */
#include <stddef.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

typedef int (*exchange_t)(void *component, const unsigned *references, size_t count, double *values);
typedef int (*do_step_t)(void *component, double time, double size, int no_going_back);

enum { WARNING = 1 };

/* Each row's inputs hold up to halfway to the next row. So their integrals are those of straight lines between the rows,
 * and a row's outputs belong to its own inputs. Returns the number of rows that have their outputs. */
EXPORT size_t run_rows(void *component, exchange_t set, do_step_t do_step, exchange_t get, const double *time, size_t rows,
                       const unsigned *input_references, size_t input_count, double *inputs,
                       const unsigned *output_references, size_t output_count, double *outputs)
{
    size_t row;
    for (row = 0; row < rows; row++) {
        if (row > 0) {
            const double half = (time[row] - time[row - 1]) / 2;
            if (half > 0 && do_step(component, time[row - 1], half, 1) > WARNING) break;
            if (set(component, input_references, input_count, inputs + row * input_count) > WARNING) break;
            if (half > 0 && do_step(component, time[row - 1] + half, half, 1) > WARNING) break;
        }
        if (get(component, output_references, output_count, outputs + row * output_count) > WARNING) break;
    }
    return row;
}
