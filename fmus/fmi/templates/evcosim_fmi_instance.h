/* The FMI 2.0 layer of every evcosim block: an instance and its life cycle. Included once, by <block>_fmu.c.
 *
 * A refused call is logged, returns fmi2Error and leaves the instance in the mode FAILED. From there values can
 * still be read, and fmi2Reset or fmi2SetFMUstate leads on. */

enum {
    INSTANTIATED = 1,
    INITIALIZING = 2,
    STEPPING = 4, /* co-simulation */
    EVENT = 8,    /* model exchange */
    CONTINUOUS = 16,
    TERMINATED = 32,
    FAILED = 64,
    RUNNING = STEPPING | EVENT | CONTINUOUS,
    READABLE = INITIALIZING | RUNNING | TERMINATED | FAILED,
    ANY_MODE = INSTANTIATED | READABLE
};

/* All that fmi2GetFMUstate saves. */
typedef struct {
    int mode;
    int stale; /* something was set since the outputs were computed */
    int model_exchange;
    int init_deferred; /* with DEFERS_INIT: the importer has left initialization mode, and the FMU has not */
    double stop_time;
    BLOCK(t) block;
} Simulation;

typedef struct {
    fmi2CallbackLogger log;
    fmi2CallbackAllocateMemory allocate;
    fmi2CallbackFreeMemory release;
    fmi2ComponentEnvironment environment;
    char *name;
    Simulation now;
} Instance;

#define CATEGORY "logStatusError"

/* Errors are logged whether or not debug logging is on. The importer's logger formats the numbers. */
static fmi2Status fail_with(Instance *self, const char *format, const char *function, double a, double b, double c,
                            double d)
{
    if (self->log) self->log(self->environment, self->name, fmi2Error, CATEGORY, format, function, a, b, c, d);
    self->now.mode = FAILED;
    return fmi2Error;
}

/* A variable's name, with its index if it is an element of a vector. Few importers expand the standard's #r7#. */
static const char *name_of(fmi2ValueReference reference, char name[NAME_SIZE])
{
    size_t i = sizeof variables / sizeof variables[0] - 1, end;
    unsigned index, digit = 1;
    while ((fmi2ValueReference)variables[i].first > reference) i--;
    end = strlen(variables[i].name);
    memcpy(name, variables[i].name, end);
    if (variables[i].length) {
        index = reference - (unsigned)variables[i].first + 1;
        while (digit <= index / 10) digit *= 10;
        for (name[end++] = '['; digit; digit /= 10) name[end++] = (char)('0' + index / digit % 10);
        name[end++] = ']';
    }
    name[end] = 0;
    return name;
}

/* The format takes the function, the variable's name and up to three numbers. */
static fmi2Status report(Instance *self, fmi2Status status, const char *format, const char *function,
                         fmi2ValueReference reference, double a, double b, double c)
{
    char name[NAME_SIZE];
    if (self->log) self->log(self->environment, self->name, status, CATEGORY, format, function, name_of(reference, name), a, b, c);
    if (status == fmi2Error) self->now.mode = FAILED;
    return status;
}

static fmi2Status fail(Instance *self, const char *function, const char *reason)
{
    if (self->log) self->log(self->environment, self->name, fmi2Error, CATEGORY, "%s: %s", function, reason);
    self->now.mode = FAILED;
    return fmi2Error;
}

static const char *mode_error(int mode)
{
    switch (mode) {
    case INSTANTIATED: return "not allowed before fmi2EnterInitializationMode";
    case INITIALIZING: return "not allowed in initialization mode";
    case STEPPING: return "not allowed in a co-simulation that has begun";
    case EVENT: return "not allowed in event mode";
    case CONTINUOUS: return "not allowed in continuous-time mode";
    case TERMINATED: return "not allowed after fmi2Terminate";
    default: return "not allowed after an error; call fmi2Reset";
    }
}

/* The instance, or NULL if there is none or it is in none of these modes. */
static Instance *checked_instance(fmi2Component c, const char *function, int modes)
{
    Instance *self = (Instance *)c;
    if (!self || (self->now.mode & modes)) return self;
    fail(self, function, mode_error(self->now.mode));
    return NULL;
}

static fmi2Status unsupported(fmi2Component c, const char *function)
{
    return c ? fail((Instance *)c, function, "not supported by this FMU") : fmi2Error;
}

static int is_finite(double value)
{
    return fabs(value) <= DBL_MAX;
}

#if IS_SYSTEM || HAS_GLOBALS
/* A system of blocks, or a user's C, has its own words for what went wrong. */
static void log_message(Instance *self, const char *function)
{
    const BLOCK(t) *block = &self->now.block;
    if (!self->log) return;
    self->log(self->environment, self->name, fmi2Error, CATEGORY, "%s: at %g s, %s", function, block->time, BLOCK(message)(block));
}

static fmi2Status fail_non_finite_result(Instance *self, const char *function)
{
    log_message(self, function);
    self->now.mode = FAILED;
    return fmi2Error;
}
#else
/* Names the first state or output that is not finite. */
static fmi2Status fail_non_finite_result(Instance *self, const char *function)
{
    const BLOCK(t) *block = &self->now.block;
    int reference;
    double value = 0;
    for (reference = FIRST_STATE; reference < FIRST_DERIVATIVE; reference++) {
        value = reference < FIRST_OUTPUT ? block->state[reference - FIRST_STATE] : block->output[reference - FIRST_OUTPUT];
        if (!is_finite(value)) break;
    }
    return report(self, fmi2Error, "%s: %s is %g at %g s; check the parameters and inputs", function,
                  (fmi2ValueReference)reference, value, block->time, 0);
}
#endif

static void reset_simulation(Simulation *now)
{
#if ALLOCATES
    BLOCK(free)(&now->block);
#endif
    BLOCK(defaults)(&now->block);
    now->mode = INSTANTIATED;
    now->stale = 1;
    now->init_deferred = 0;
    now->stop_time = DBL_MAX;
}

const char *fmi2GetTypesPlatform(void)
{
    return fmi2TypesPlatform;
}

const char *fmi2GetVersion(void)
{
    return fmi2Version;
}

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t count, const fmi2String categories[])
{
    size_t i;
    (void)on;
    if (!c) return fmi2Error;
    for (i = 0; i < count; i++) {
        if (!categories || !categories[i] || (strcmp(categories[i], CATEGORY) && strcmp(categories[i], "logAll"))) {
            return fail((Instance *)c, "fmi2SetDebugLogging", "the categories are " CATEGORY " and logAll");
        }
    }
    return fmi2OK;
}

static fmi2Component fail_instantiate(const fmi2CallbackFunctions *callbacks, fmi2String name, const char *reason)
{
    if (callbacks->logger) {
        callbacks->logger(callbacks->componentEnvironment, name ? name : "?", fmi2Error, CATEGORY,
                          "fmi2Instantiate: %s", reason);
    }
    return NULL;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging)
{
    Instance *self;
    (void)resources;
    (void)visible;
    (void)logging;
    if (!callbacks) return NULL;
    if (!callbacks->allocateMemory || !callbacks->freeMemory) {
        return fail_instantiate(callbacks, name, "the callbacks allocateMemory and freeMemory are needed");
    }
    if (!name || !*name) return fail_instantiate(callbacks, name, "the instance needs a name");
    if (!guid || strcmp(guid, GUID)) {
        return fail_instantiate(callbacks, name, "the GUID differs: this binary belongs to another modelDescription.xml");
    }
    if (type != fmi2CoSimulation && !(IS_PLANT && type == fmi2ModelExchange)) {
        return fail_instantiate(callbacks, name, "this FMU does not offer that interface; use co-simulation");
    }
    self = (Instance *)callbacks->allocateMemory(1, sizeof *self + strlen(name) + 1);
    if (!self) return fail_instantiate(callbacks, name, "out of memory");

    memset(self, 0, sizeof *self);
    self->log = callbacks->logger;
    self->allocate = callbacks->allocateMemory;
    self->release = callbacks->freeMemory;
    self->environment = callbacks->componentEnvironment;
    self->name = (char *)(self + 1);
    memcpy(self->name, name, strlen(name) + 1);
    self->now.model_exchange = type == fmi2ModelExchange;
    reset_simulation(&self->now);
    return self;
}

void fmi2FreeInstance(fmi2Component c)
{
    Instance *self = (Instance *)c;
    if (!self) return;
#if ALLOCATES
    BLOCK(free)(&self->now.block);
#endif
    self->release(self);
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start_time,
                               fmi2Boolean has_stop_time, fmi2Real stop_time)
{
    Instance *self = checked_instance(c, "fmi2SetupExperiment", INSTANTIATED);
    (void)has_tolerance;
    (void)tolerance;
    if (!self) return fmi2Error;
    if (!has_stop_time) stop_time = DBL_MAX;
    if (!(is_finite(start_time) && stop_time >= start_time)) {
        return fail_with(self, "%s: cannot run from %g s to %g s", "fmi2SetupExperiment", start_time, stop_time, 0, 0);
    }
    self->now.block.time = (Real)start_time;
    self->now.stop_time = stop_time;
#if IS_SYSTEM
    self->now.block.stop_time = stop_time;
#endif
    self->now.stale = 1;
    return fmi2OK;
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c)
{
    Instance *self = checked_instance(c, "fmi2EnterInitializationMode", INSTANTIATED);
    if (!self) return fmi2Error;
    self->now.mode = INITIALIZING;
    return fmi2OK;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c)
{
    Instance *self = checked_instance(c, "fmi2ExitInitializationMode", INITIALIZING);
    if (!self) return fmi2Error;
    /* OpenModelica sets parameters and inputs only after this call, so for it the first event ends initialization. */
    self->now.init_deferred = DEFERS_INIT && self->now.model_exchange && !self->now.init_deferred;
    if (self->now.init_deferred) return fmi2OK;
    if (BLOCK(init)(&self->now.block)) return fail_non_finite_result(self, "fmi2ExitInitializationMode");
    self->now.stale = 0;
    self->now.mode = self->now.model_exchange ? EVENT : STEPPING;
    return fmi2OK;
}

fmi2Status fmi2Terminate(fmi2Component c)
{
    /* Importers call it while they clean up after an error, where a second message would hide the first. */
    Instance *self = checked_instance(c, "fmi2Terminate", RUNNING | FAILED);
    if (!self) return fmi2Error;
    self->now.mode = TERMINATED;
    return fmi2OK;
}

fmi2Status fmi2Reset(fmi2Component c)
{
    if (!c) return fmi2Error;
    reset_simulation(&((Instance *)c)->now);
    return fmi2OK;
}
