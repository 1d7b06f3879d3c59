/* The compiled stepping loop. It does the same arithmetic as python_loop.py, in the same order. */
#include "loop.h"

#include <math.h>

#define FMI_WARNING 1u
#ifdef __GNUC__
#define INLINE static inline __attribute__((always_inline)) /* the running loop's copy has no tests of the mode */
#define NOT_INLINE static __attribute__((noinline))
#define RARE static __attribute__((cold, noinline))
#define UNLIKELY(test) __builtin_expect(test, 0)
#else
#define INLINE static inline
#define NOT_INLINE static
#define RARE static
#define UNLIKELY(test) (test)
#endif

/* Random numbers, as in randomness.py */

static uint64_t mix(uint64_t bits) {
    bits = (bits ^ bits >> 30) * UINT64_C(0xBF58476D1CE4E5B9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94D049BB133111EB);
    return bits ^ bits >> 31;
}

static double uniform(uint64_t stream, int64_t tick, uint64_t draw) {
    return (double)(mix((stream ^ mix((uint64_t)tick)) + draw * UINT64_C(0x9E3779B97F4A7C15)) >> 11) / 0x1p53;
}

static double portable_log(double value) {
    int exponent;
    double mantissa = frexp(value, &exponent), series = 0.0;
    if (mantissa < 0.75) {
        mantissa *= 2;
        exponent -= 1;
    }
    const double ratio = (mantissa - 1) / (mantissa + 1);
    for (int odd = 23; odd > 0; odd -= 2) series = series * (ratio * ratio) + 1.0 / odd;
    return 2 * ratio * series + exponent * 0.6931471805599453;
}

static double normal(uint64_t stream, int64_t tick) {
    for (uint64_t draw = 0;; draw += 2) {
        const double x = 2 * uniform(stream, tick, draw) - 1, y = 2 * uniform(stream, tick, draw + 1) - 1;
        const double square = x * x + y * y;
        if (0 < square && square < 1) return x * sqrt(-2 * portable_log(square) / square);
    }
}

/* Sources */

/* Time never runs backwards, so each search goes on from where the last one ended. */
static double sample(const source_t *source, int64_t *cursor, double time) {
    int64_t low = *cursor;
    for (int64_t stride = 1; low + 1 < source->count && source->time[low + 1] <= time;) {
        const int fits = low + stride < source->count && source->time[low + stride] <= time;
        low += fits ? stride : 0;
        stride = fits ? 2 * stride : 1;
    }
    *cursor = low;
    const double start = source->time[low], value = source->values[low];
    if (time <= start || low + 1 == source->count) return value;
    return value + (time - start) / (source->time[low + 1] - start) * (source->values[low + 1] - value);
}

static double area(const source_t *source, int64_t *cursor, double time) {
    const double value = sample(source, cursor, time);
    return source->areas[*cursor] + (time - source->time[*cursor]) * (source->values[*cursor] + value) / 2;
}

static double look_up(source_t *source, int64_t now, double rate) {
    const double start = (double)(now + source->offset) / rate;
    if (!source->width) return sample(source, &source->cursor, start);
    const double end = (double)(now + source->offset + source->width) / rate;
    return (area(source, &source->end_cursor, end) - area(source, &source->cursor, start)) / ((double)source->width / rate);
}

/* Blocks */

RARE int halt(loop_t *loop, enum cause cause, int which, int detail) {
    loop->cause = cause;
    loop->which = which;
    loop->detail = detail;
    return 1;
}

INLINE int failed(int status) { return UNLIKELY((unsigned)status > FMI_WARNING); }

static int to_integer(double value) {
    return value == value ? (int)floor(fmin(fmax(value, -2147483648.0), 2147483647.0) + 0.5) : 0;
}

RARE int set_discrete(const loop_t *loop, const block_t *block) {
    int *inputs = loop->scratch, status = 0;
    for (int type = TYPE_INTEGER; type < TYPE_COUNT && !failed(status); type++) {
        const transfer_t *transfer = &block->transfers[type];
        for (size_t i = 0; i < transfer->input_count; i++) {
            const double value = loop->values[transfer->input_slots[i]];
            inputs[i] = type == TYPE_INTEGER ? to_integer(value) : value != 0;
        }
        if (transfer->input_count)
            status = transfer->set(block->component, transfer->input_references, transfer->input_count, inputs);
    }
    return status;
}

INLINE size_t count_to_get(const transfer_t *transfer, enum mode mode) {
    return mode == MODE_EXCHANGE || mode == MODE_READ_CONNECTED ? transfer->connected : transfer->output_count;
}

RARE int get_discrete(const loop_t *loop, const block_t *block, enum mode mode) {
    int *outputs = loop->scratch;
    for (int type = TYPE_INTEGER; type < TYPE_COUNT; type++) {
        const transfer_t *transfer = &block->transfers[type];
        const size_t count = count_to_get(transfer, mode);
        if (!count) continue;
        const int status = transfer->get(block->component, transfer->output_references, count, outputs);
        if (failed(status)) return status;
        for (size_t i = 0; i < count; i++)
            loop->values[transfer->first_output_slot + i] = type == TYPE_INTEGER ? outputs[i] : outputs[i] != 0;
    }
    return 0;
}

INLINE int step(loop_t *loop, int index, enum mode mode) {
    const block_t *block = &loop->blocks[index];
    const transfer_t *reals = &block->transfers[TYPE_REAL];
    double *inputs = loop->scratch, *outputs = loop->values + reals->first_output_slot;
    state_t *state = loop->state;
    int status = 0;

    if (UNLIKELY(mode == MODE_RUN ? state->end - state->now < block->python_tail : !block->component))
        return halt(loop, CAUSE_PYTHON, index, 0);
    state->block = index;
    if (mode <= MODE_EXCHANGE) {
        const double *values = loop->values;
        const int32_t *slots = reals->input_slots;
        for (size_t i = 0, count = reals->input_count; i < count; i++) inputs[i] = values[slots[i]];
        if (reals->input_count) status = reals->set(block->component, reals->input_references, reals->input_count, inputs);
        if (block->has_discrete && !failed(status)) status = set_discrete(loop, block);
        if (failed(status)) return halt(loop, CAUSE_SET, index, status);
    }
    if (mode == MODE_RUN) {
        double time = block->start + loop->values[0], size = block->sample_time;
        if (UNLIKELY(block->period != 0)) {
            const double steps = (double)(state->now / block->period);
            time = block->start + steps * size;
            size = block->start + (steps + 1) * size - time;
        }
        status = block->do_step(block->component, time, size, 1);
        if (failed(status)) return halt(loop, CAUSE_DO_STEP, index, status);
    }
    const size_t count = count_to_get(reals, mode);
    if (count) status = reals->get(block->component, reals->output_references, count, outputs);
    if (block->has_discrete && !failed(status)) status = get_discrete(loop, block, mode);
    if (failed(status)) return halt(loop, CAUSE_GET, index, status);
    for (size_t i = 0; i < reals->checked; i++)
        if (isnan(outputs[i]) && mode == MODE_RUN) return halt(loop, CAUSE_NOT_A_NUMBER, index, (int)i);
    return 0;
}

/* Tasks */

/* With the divisor's sign, as in Python. */
static double modulo(double a, double b) {
    const double rest = fmod(a, b);
    return rest == 0 ? copysign(0, b) : (rest < 0) != (b < 0) ? rest + b : rest;
}

static double tap(const double *ring, int64_t length, int64_t sample_number, int64_t age) {
    return ring[sample_number > age ? (sample_number - age) % length : 0];
}

static double delay(double *ring, int64_t length, int64_t sample_number, double value) {
    ring[sample_number % length] = value;
    return tap(ring, length, sample_number, length - 1);
}

static void add_row(const table_t *table, const double *values, int64_t row) {
    double *cell = table->columns + row;
    for (size_t i = 0; i < table->count; i++, cell += table->max_rows) *cell = values[table->slots[i]];
}

INLINE int execute(loop_t *loop, task_t *task, const instruction_t *from, enum mode mode) {
    double *v = loop->values;
    const int64_t now = loop->state->now;
    for (const instruction_t *i = from; i != task->end; i++) {
        if (i->code == STEP) { /* by far the most frequent */
            if (!step(loop, i->a, mode)) continue;
            loop->halted_task = task;
            loop->halted_at = i;
            return 1;
        }
        double *target = v + i->target;
        switch ((enum code)i->code) {
        OPERATOR_CASES(target, v, i)
        case COPY:
            for (int32_t k = 0; k < i->b; k++) target[k] = v[i->a + k];
            break;
        case LOOKUP: *target = look_up(&loop->sources[i->a], now, loop->rate); break;
        case NORMAL: *target = normal(loop->streams[i->a], now / loop->subdivisions); break;
        case UNIFORM: *target = uniform(loop->streams[i->a], now / loop->subdivisions, 0); break;
        case DELAY: *target = delay(v + i->b, i->c, now / task->period, v[i->a]); break;
        case TAP: *target = tap(v + i->b, i->c, now / task->period, (int64_t)v[i->a]); break;
        case STEP: break;
        case STOP:
            if (mode == MODE_RUN && v[i->a] != 0) return halt(loop, CAUSE_STOP, i->b, 0);
            break;
        case RECORD:
            if (mode == MODE_RUN) add_row(&loop->recorded, v, loop->state->row_count++);
            break;
        case MONITOR:
            if (mode == MODE_RUN) add_row(&loop->monitored, v, loop->state->sample_count++);
            break;
        }
    }
    return 0;
}

/* A second copy, for all that need not be fast. */
NOT_INLINE int execute_in_any_mode(loop_t *loop, task_t *task, const instruction_t *from, int mode) {
    return execute(loop, task, from, (enum mode)mode);
}

/* This and the next return 1 when they halt. With `resume`, they go on after the instruction that halted them. */
LOOP_EXPORT int loop_initial_pass(loop_t *loop, int mode, int resume) {
    for (size_t i = 0; i < loop->task_count; i++) {
        task_t *task = &loop->tasks[(loop->output_task_count + i) % loop->task_count];
        if (resume && task != loop->halted_task) continue;
        if (execute_in_any_mode(loop, task, resume ? loop->halted_at + 1 : task->first, mode)) return 1;
        resume = 0;
    }
    return 0;
}

LOOP_EXPORT int loop_advance(loop_t *loop, int64_t until, int resume) {
    task_t *const first = loop->tasks, *const step_tasks = first + loop->output_task_count;
    task_t *const end = first + loop->task_count;
    state_t *const state = loop->state;
    const int64_t last = state->end;
    task_t *task = first;
    int64_t next = last;
    if (resume) {
        if (execute_in_any_mode(loop, loop->halted_task, loop->halted_at + 1, MODE_RUN)) return 1;
        for (; task <= loop->halted_task; task++) next = task->due < next ? task->due : next;
    }
    until = until < last ? until : last;
    for (int64_t now = state->now;; task = first, next = last) {
        for (; task != end; task++) {
            if (task == step_tasks && now >= until) return 0;
            if (task->due == now) {
                task->due += task->period;
                if (execute(loop, task, task->first, MODE_RUN)) return 1;
            }
            next = task->due < next ? task->due : next;
        }
        state->now = now = next;
        loop->values[0] = (double)now / loop->rate;
    }
}

LOOP_EXPORT void loop_observe(loop_t *loop, int record_row) {
    task_t *task = &loop->tasks[loop->task_count - 1];
    execute_in_any_mode(loop, task, task->first, record_row ? MODE_RUN : MODE_READ);
}

#ifndef LOOP_EMBEDDED
#include <stdarg.h>
#include <stdio.h>

typedef void (*log_sink_t)(int status, const char *message);

/* An fmi2CallbackLogger, since ctypes cannot receive variadic arguments. Its environment is a log_sink_t. */
LOOP_EXPORT void loop_log(void *environment, const char *instance, int status, const char *category, const char *format, ...) {
    char message[4096];
    va_list arguments;
    (void)category;
    if (!format) return;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (environment)
        ((log_sink_t)environment)(status, message);
    else /* the FMU did not pass its environment back */
        fprintf(stderr, "%s: %s\n", instance ? instance : "FMU", message);
}
#endif
