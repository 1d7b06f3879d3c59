/* Drives the master's loop from an importer's steps, as engine.py and stepping.py do from Python.
 *
 * At a communication point, the outputs are the row that `evcosim run` records there. That row holds the controllers'
 * answers to that instant, so the instant's early step tasks have run by then. Without an open block, all are early. */

#define MAX_TICKS 4e18
enum { FINE, FAILED_RUN, NO_STEP, STOPPED, MAX_INITIAL_PASSES = 100 };

static int fail_run(scenario_t *self, int message)
{
    self->message = message;
    return FAILED_RUN;
}

const char *SCENARIO(message)(const scenario_t *self)
{
    return messages[self->message];
}

/* Point the loop at this struct and this program. A saved state may have come from another instance or process. */
static void link_loop(scenario_t *self)
{
    loop_t *loop = &self->loop;
    if (self->linked_at == self && self->linked_to == tasks) return;
    self->linked_at = self;
    self->linked_to = tasks;
    for (size_t i = 0; i < COUNT(tasks); i++) {
        const int64_t due = self->tasks[i].due;
        self->tasks[i] = tasks[i];
        self->tasks[i].due = due;
    }
    for (size_t i = 0; i < COUNT(all_sources); i++) {
        self->sources[i] = all_sources[i];
        if (source_setup[i] < 0) continue;
        self->sources[i].values = self->setup + source_setup[i];
        self->sources[i].areas = self->areas + source_setup[i];
    }
    for (size_t i = 0; i < COUNT(parts); i++) {
        block_t *block = &self->blocks[i];
        block->component = (char *)self + parts[i].offset;
        block->do_step = parts[i].do_step;
        block->transfers[TYPE_REAL] = parts[i].reals;
    }
    loop->state = &self->clock;
    loop->rate = TICKS_PER_SECOND;
    loop->subdivisions = (int64_t)(TICKS_PER_SECOND / 1e9);
    loop->values = self->values;
    loop->tasks = self->tasks;
    loop->output_task_count = OUTPUT_TASKS;
    loop->task_count = COUNT(tasks);
    loop->blocks = self->blocks;
    loop->sources = self->sources;
    loop->streams = self->streams;
    loop->scratch = self->scratch;
}

static void read_inputs(scenario_t *self)
{
    for (size_t i = 0; i + 1 < COUNT(input_slots); i++)
        self->values[input_slots[i][0]] = self->values[input_slots[i][1]] =
            input_units[i][0] * self->input[i] + input_units[i][1];
}

/* The sources are shown at `tick`, which may lie between two of the loop's. */
static void write_outputs(scenario_t *self, int64_t tick)
{
    const int64_t now = self->clock.now;
    size_t i;
    self->clock.now = tick;
    loop_observe(&self->loop, 0);
    self->clock.now = now;
    for (i = 0; i + 1 < COUNT(output_slots); i++)
        self->output[i] = (self->values[output_slots[i]] - output_units[i][1]) / output_units[i][0];
    for (int stop = 1; stop <= STOPS; stop++) self->output[i++] = self->stopped == stop;
}

/* Where the run ends within a block's step, show its outputs at that time instead of at the step's start. */
static void publish_final_values(scenario_t *self)
{
    const int64_t now = self->clock.now;
    for (const part_t *part = parts; part != parts + COUNT(parts) && now > 0; part++) {
        const int64_t began = (now - 1) / part->period * part->period, whole = began + part->period;
        const int64_t reached = part->is_sampled || whole < self->clock.end ? whole : self->clock.end;
        double *latest = self->values + part->reals.first_output_slot, *shown = latest + part->shift;
        for (size_t i = 0; i < part->reals.output_count; i++) {
            if (reached == now) shown[i] = latest[i];
            else if (!part->is_sampled) shown[i] += (double)(now - began) / (double)(reached - began) * (latest[i] - shown[i]);
        }
    }
}

/* Deal with what halted the loop. If this returns FINE, the loop can resume. */
static int after_halt(scenario_t *self)
{
    loop_t *loop = &self->loop;
    if (loop->cause == CAUSE_STOP) {
        self->stopped = loop->which + 1;
        self->message = STOP_MESSAGES + loop->which;
        return STOPPED;
    }
    if (loop->cause == CAUSE_PYTHON) { /* a plant's last step ends with the run */
        block_t *block = &self->blocks[loop->which];
        block->python_tail = 0;
        block->sample_time = (double)(self->clock.end - self->clock.now) / TICKS_PER_SECOND;
        if (!step(loop, loop->which, MODE_RUN)) return FINE;
    }
    return fail_run(self, BLOCK_MESSAGES + 2 * loop->which + (loop->cause != CAUSE_SET));
}

static int run_early_tasks(scenario_t *self)
{
    for (task_t *task = self->tasks + OUTPUT_TASKS; task != self->tasks + OUTPUT_TASKS + EARLY_TASKS; task++) {
        const instruction_t *from = task->first;
        if (task->due != self->clock.now) continue;
        task->due += task->period;
        for (; execute_in_any_mode(&self->loop, task, from, MODE_RUN); from = self->loop.halted_at + 1)
            if (after_halt(self)) return FAILED_RUN;
    }
    return FINE;
}

/* `until` is a tick of the loop's, and `shown` is not before it. */
static int run_until(scenario_t *self, int64_t until, int64_t shown)
{
    int outcome = FINE;
    for (int resume = 0; outcome == FINE && loop_advance(&self->loop, until, resume); resume = 1) outcome = after_halt(self);
    if (outcome == STOPPED || (outcome == FINE && self->clock.now == self->clock.end)) publish_final_values(self);
    else if (outcome == FINE) outcome = run_early_tasks(self);
    if (outcome != FINE) {
        shown = self->clock.now;
        self->time = self->start_time + (double)shown / TICKS_PER_SECOND;
    }
    write_outputs(self, shown);
    return outcome;
}

static int apply_parameters(scenario_t *self)
{
    const double seed = self->parameter[seed_index];
    if (seed != floor(seed)) return fail_run(self, SEED_MESSAGE);
    for (size_t i = 0; stream_keys[i]; i++) self->streams[i] = stream_of((uint64_t)seed, stream_keys[i]);
    first_values(self->values, self->parameter);
    compute_setup(self->setup, self->parameter);
    for (size_t i = 0; i + 1 < COUNT(settings); i++) {
        const int block = settings[i].block;
        if (parts[block].reals.set(self->blocks[block].component, &settings[i].reference, 1, &self->setup[i]))
            return fail_run(self, SETTING_MESSAGES + (int)i);
    }
    for (size_t i = 0; i < COUNT(source_setup); i++) {
        const source_t *source = &self->sources[i];
        for (int64_t k = 1; source_setup[i] >= 0 && k < source->count; k++) {
            const double piece = (source->time[k] - source->time[k - 1]) * (source->values[k] + source->values[k - 1]) / 2;
            self->areas[source_setup[i] + k] = source->areas[k - 1] + piece;
        }
    }
    return FINE;
}

static uint64_t checksum_of_values(const scenario_t *self)
{
    uint64_t total = 0, bits;
    for (size_t i = 0; i < COUNT(self->values); i++) {
        memcpy(&bits, &self->values[i], sizeof bits);
        total = mix(total ^ bits);
    }
    return total;
}

/* Pass the signals round until each input agrees with what feeds it. */
static int find_initial_values(scenario_t *self)
{
    uint64_t before = 0;
    int halted;
    for (size_t i = 0; i < COUNT(parts); i++) self->blocks[i].transfers[TYPE_REAL].get = get_first[i];
    halted = loop_initial_pass(&self->loop, MODE_READ_CONNECTED, 0);
    for (int pass = 0; !halted && pass < MAX_INITIAL_PASSES && before != checksum_of_values(self); pass++) {
        before = checksum_of_values(self);
        halted = loop_initial_pass(&self->loop, MODE_EXCHANGE, 0);
    }
    for (size_t i = 0; i < COUNT(parts); i++) self->blocks[i].transfers[TYPE_REAL] = parts[i].reals;
    if (halted) return after_halt(self);
    for (size_t i = 0; i < COUNT(parts); i++)
        if (parts[i].offset && parts[i].init(self->blocks[i].component, START_TIME)) return fail_run(self, BLOCK_MESSAGES + 2 * (int)i + 1);
    loop_initial_pass(&self->loop, MODE_READ, 0);
    return FINE;
}

int SCENARIO(init)(scenario_t *self)
{
    const size_t kept = offsetof(scenario_t, stopped);
    memset((char *)self + kept, 0, sizeof *self - kept);
    self->start_time = self->time;
    self->clock.end = (int64_t)floor(fmin((self->stop_time - self->time) * TICKS_PER_SECOND, MAX_TICKS) + 0.5);
    link_loop(self);
    for (size_t i = 0; i < COUNT(parts); i++) {
        if (parts[i].offset) parts[i].defaults(self->blocks[i].component);
        self->blocks[i].start = START_TIME;
        self->blocks[i].sample_time = parts[i].sample_time;
        self->blocks[i].python_tail = parts[i].is_sampled ? 0 : parts[i].period;
    }
    if (apply_parameters(self)) return FAILED_RUN;
    read_inputs(self);
    return find_initial_values(self) || run_until(self, 0, 0) == FAILED_RUN;
}

int SCENARIO(step)(scenario_t *self, double h)
{
    const double target = (self->time + h - self->start_time) * TICKS_PER_SECOND;
    /* Importers add up rounding errors, so a tick that is as good as reached counts as reached. */
    const double slack = 1e-4 * fmin(h, self->parameter[base_step_index]) * TICKS_PER_SECOND + 1e-12 * target + 0.5;
    int64_t reach, until = self->clock.now;
    if (!(h > 0 && h <= 1e7 * self->parameter[base_step_index] && target < MAX_TICKS)) return NO_STEP;
    if (self->stopped) return STOPPED;
    link_loop(self);
    read_inputs(self);
    self->time += h;
    reach = (int64_t)(target + slack);
    if (reach >= self->clock.end) return self->clock.now == self->clock.end ? FINE : run_until(self, self->clock.end, self->clock.end);
    for (size_t i = 0; i < COUNT(tasks); i++) {
        const int64_t last = reach - reach % tasks[i].period;
        until = last > until ? last : until;
    }
    return run_until(self, until, target - slack > (double)until ? (int64_t)(target + 0.5) : until);
}
