/* The program that the compiled loop carries out. program.py explains the types; compiled_loop.py fills them. */
#ifndef EVCOSIM_LOOP_H
#define EVCOSIM_LOOP_H

#include <stddef.h>
#include <stdint.h>

#include "loop_codes.h"

/* An FMU that holds the loop defines LOOP_EMBEDDED, since it may share a program with another such FMU. */
#if defined(LOOP_EMBEDDED)
#define LOOP_EXPORT static inline
#elif defined(_WIN32)
#define LOOP_EXPORT __declspec(dllexport)
#else
#define LOOP_EXPORT __attribute__((visibility("default")))
#endif

enum mode { MODE_RUN, MODE_EXCHANGE, MODE_READ_CONNECTED, MODE_READ };
enum cause { CAUSE_NONE, CAUSE_STOP, CAUSE_SET, CAUSE_DO_STEP, CAUSE_GET, CAUSE_NOT_A_NUMBER, CAUSE_PYTHON };
enum type { TYPE_REAL, TYPE_INTEGER, TYPE_BOOLEAN, TYPE_COUNT };

typedef struct {
    int32_t code, target, a, b, c;
} instruction_t;

typedef struct {
    int64_t period, due;
    const instruction_t *first, *end;
} task_t;

/* fmi2SetReal, fmi2GetInteger and their like all have this shape. */
typedef int (*access_t)(void *component, const unsigned *references, size_t count, void *values);

typedef struct {
    access_t set, get;
    const unsigned *input_references, *output_references;
    const int32_t *input_slots;
    size_t input_count, output_count, first_output_slot, connected, checked;
} transfer_t;

typedef struct {
    void *component; /* null for a block that only Python can call */
    int (*do_step)(void *component, double time, double step, int no_rollback);
    double start, sample_time;
    int64_t period; /* 0, unless its instants are multiples of sample_time */
    int64_t python_tail; /* Python makes a step that begins less than so many ticks before the end */
    int64_t has_discrete;
    transfer_t transfers[TYPE_COUNT];
} block_t;

typedef struct {
    const double *time, *values, *areas;
    int64_t count, offset, width;
    int64_t cursor, end_cursor; /* where the last search ended */
} source_t;

typedef struct {
    int64_t now, end, row_count, sample_count, block;
} state_t;

typedef struct {
    const int32_t *slots;
    size_t count, max_rows;
    double *columns; /* max_rows for each slot */
} table_t;

typedef struct {
    state_t *state;
    double rate;          /* ticks in a second */
    int64_t subdivisions; /* ticks in a nanosecond */
    double *values;
    task_t *tasks; /* the output tasks, then the step tasks */
    size_t output_task_count, task_count;
    const block_t *blocks;
    source_t *sources;
    const uint64_t *streams;
    void *scratch; /* room for the largest transfer */
    table_t recorded, monitored;
    task_t *halted_task;
    const instruction_t *halted_at;
    int32_t cause, which, detail;
} loop_t;

#endif
