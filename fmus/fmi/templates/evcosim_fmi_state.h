/* The FMI 2.0 layer of every evcosim block: saving and restoring. The block holds no pointers, so a copy will do. */

typedef struct {
    char guid[sizeof GUID];
    Simulation simulation;
} Saved;

/* Serialized, it is followed by a checksum: counters in damaged bytes could lead a solver out of its arrays. */
#define SERIALIZED_SIZE (sizeof(Saved) + sizeof(unsigned long))

/* FNV-1a, of 32 bits. */
static unsigned long checksum(const fmi2Byte *bytes, size_t size)
{
    unsigned long hash = 2166136261UL;
    size_t i;
    for (i = 0; i < size; i++) hash = ((hash ^ (unsigned char)bytes[i]) * 16777619UL) & 0xFFFFFFFFUL;
    return hash;
}

/* The instance, or NULL if it cannot go on with these arguments. */
static Instance *checked_serializable(fmi2Component c, const char *function, int arguments_given)
{
    Instance *self = (Instance *)c;
    if (!self) return NULL;
    if (ALLOCATES) unsupported(c, function);
    else if (!arguments_given) fail(self, function, "an argument is NULL");
    else return self;
    return NULL;
}

static Saved *new_saved(Instance *self, const char *function)
{
    Saved *saved = (Saved *)self->allocate(1, sizeof *saved);
    if (saved) memset(saved, 0, sizeof *saved);
    else fail(self, function, "out of memory");
    return saved;
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state)
{
    Instance *self = checked_serializable(c, "fmi2GetFMUstate", state != NULL);
    Saved *saved;
    if (!self) return fmi2Error;
    saved = *state ? (Saved *)*state : new_saved(self, "fmi2GetFMUstate");
    if (!saved) return fmi2Error;
    memcpy(saved->guid, GUID, sizeof GUID);
    memcpy(&saved->simulation, &self->now, sizeof self->now);
    *state = saved;
    return fmi2OK;
}

static int is_foreign(Instance *self, const char *function, const void *state)
{
    const int differs = memcmp(state, GUID, sizeof GUID);
    if (differs) fail(self, function, "the state comes from another FMU");
    return differs;
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state)
{
    Instance *self = checked_serializable(c, "fmi2SetFMUstate", state != NULL);
    const Saved *saved = (const Saved *)state;
    if (!self || is_foreign(self, "fmi2SetFMUstate", state)) return fmi2Error;
    if (saved->simulation.model_exchange != self->now.model_exchange) {
        return fail(self, "fmi2SetFMUstate", "co-simulation and model exchange cannot share a state");
    }
    memcpy(&self->now, &saved->simulation, sizeof self->now);
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state)
{
    if (!c) return fmi2Error;
    if (state && *state) {
        ((Instance *)c)->release(*state);
        *state = NULL;
    }
    return fmi2OK;
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size)
{
    if (!checked_serializable(c, "fmi2SerializedFMUstateSize", state && size)) return fmi2Error;
    *size = SERIALIZED_SIZE;
    return fmi2OK;
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size)
{
    Instance *self = checked_serializable(c, "fmi2SerializeFMUstate", state && bytes);
    unsigned long sum;
    if (!self || is_foreign(self, "fmi2SerializeFMUstate", state)) return fmi2Error;
    if (size < SERIALIZED_SIZE) return fail(self, "fmi2SerializeFMUstate", "the buffer is too small");
    memcpy(bytes, state, sizeof(Saved));
    sum = checksum(bytes, sizeof(Saved));
    memcpy(bytes + sizeof(Saved), &sum, sizeof sum);
    return fmi2OK;
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state)
{
    static const char function[] = "fmi2DeSerializeFMUstate";
    Instance *self = checked_serializable(c, function, bytes && state);
    Saved *saved;
    unsigned long sum;
    if (!self) return fmi2Error;
    if (size < SERIALIZED_SIZE) return fail(self, function, "the state is cut short, or comes from another FMU");
    if (is_foreign(self, function, bytes)) return fmi2Error;
    memcpy(&sum, bytes + sizeof(Saved), sizeof sum);
    if (sum != checksum(bytes, sizeof(Saved))) {
        return fail(self, function, "the state is damaged, or comes from another platform");
    }
    saved = new_saved(self, function);
    if (!saved) return fmi2Error;
    memcpy(saved, bytes, sizeof *saved);
    *state = saved;
    return fmi2OK;
}
