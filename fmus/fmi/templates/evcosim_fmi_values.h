/* The FMI 2.0 layer of every evcosim block: reading and writing variables, which are all Real. */

/* Bring the outputs up to date. In a co-simulation that has begun they change only in fmi2DoStep. */
static void refresh(Simulation *now)
{
    if (!now->stale) return;
#if !HAS_GLOBALS /* a user's C is initialised once, and its outputs have their start values until then */
    if (now->mode & (INSTANTIATED | INITIALIZING)) BLOCK(init)(&now->block);
#endif
#if IS_PLANT
    else if (now->model_exchange) BLOCK(outputs)(&now->block);
#endif
    now->stale = 0;
}

static fmi2Status fail_reference(Instance *self, const char *function, fmi2ValueReference reference)
{
    return fail_with(self, "%s: no variable has the value reference %.0f", function, reference, 0, 0, 0);
}

/* Whether a reference is one of those from `first` up to, but without, `end`. */
static int is_among(fmi2ValueReference reference, int first, int end)
{
    return reference - (fmi2ValueReference)first < (fmi2ValueReference)(end - first);
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference references[], size_t count, fmi2Real values[])
{
    /* The standard does not allow this before initialization, but importers do read start values then. */
    Instance *self = checked_instance(c, "fmi2GetReal", ANY_MODE);
    BLOCK(t) *block;
    size_t i;
    if (!self) return fmi2Error;
    if (count && !(references && values)) return fail(self, "fmi2GetReal", "an array is NULL");
    refresh(&self->now);
    block = &self->now.block;
    for (i = 0; i < count; i++) {
        const fmi2ValueReference r = references[i];
        if (is_among(r, FIRST_OUTPUT, FIRST_DERIVATIVE)) values[i] = block->output[r - FIRST_OUTPUT];
        else if (is_among(r, FIRST_STATE, FIRST_OUTPUT)) values[i] = block->state[r - FIRST_STATE];
        else if (is_among(r, FIRST_INPUT, FIRST_STATE)) values[i] = block->input[r - FIRST_INPUT];
        else if (is_among(r, FIRST_PARAMETER, FIRST_INPUT)) values[i] = block->parameter[r - FIRST_PARAMETER];
        else if (r == 0) values[i] = block->time;
#if IS_PLANT
        else if (is_among(r, FIRST_DERIVATIVE, REFERENCES)) {
            BLOCK(derivatives)(block);
            values[i] = block->derivative[r - FIRST_DERIVATIVE];
        }
#endif
        else return fail_reference(self, "fmi2GetReal", r);
    }
    return fmi2OK;
}

static fmi2Status fail_not_finite(Instance *self, const char *function, fmi2ValueReference reference, double value)
{
    return report(self, fmi2Error, "%s: %s cannot be %g (at %g s)", function, reference, value, self->now.block.time, 0);
}

static fmi2Status set_parameter(Instance *self, fmi2ValueReference reference, double value)
{
    const fmi2ValueReference i = reference - FIRST_PARAMETER;
    Real *parameter = &self->now.block.parameter[i];
    const Real rounded = (Real)value; /* the limits are rounded too, so that a value that was read can be set */
    const int mode = self->now.mode;
    /* Some importers write every parameter again at each step. */
    if ((mode & RUNNING) && !parameter_tunable[i] && rounded != *parameter) {
        return report(self, fmi2Error, "%s: the parameter %s is fixed after initialization", "fmi2SetReal", reference,
                      0, 0, 0);
    }
    if (!(is_finite(rounded) && rounded >= (Real)parameter_minimum[i] && rounded <= (Real)parameter_maximum[i])) {
        /* The tables have the largest number where there is no limit. */
        const double least = parameter_minimum[i] * (parameter_minimum[i] == -DBL_MAX ? 2 : 1);
        const double most = parameter_maximum[i] * (parameter_maximum[i] == DBL_MAX ? 2 : 1);
        const fmi2Status status = mode & RUNNING ? fmi2Discard : fmi2Error; /* a run goes on with the old value */
        return report(self, status, "%s: %s = %g is outside its range, %g to %g", "fmi2SetReal", reference, value, least,
                      most);
    }
    *parameter = rounded;
    return fmi2OK;
}

/* Whatever is not an input. */
static fmi2Status set_other(Instance *self, fmi2ValueReference reference, double value)
{
    if (is_among(reference, FIRST_PARAMETER, FIRST_INPUT)) return set_parameter(self, reference, value);
    if (is_among(reference, FIRST_STATE, FIRST_OUTPUT) && (self->now.mode & (EVENT | CONTINUOUS))) {
        if (!is_finite(value)) return fail_not_finite(self, "fmi2SetReal", reference, value);
        self->now.block.state[reference - FIRST_STATE] = value;
        return fmi2OK;
    }
    if (!is_among(reference, 0, REFERENCES)) return fail_reference(self, "fmi2SetReal", reference);
    return report(self, fmi2Error, "%s: %s is computed, and cannot be set", "fmi2SetReal", reference, 0, 0, 0);
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference references[], size_t count, const fmi2Real values[])
{
    Instance *self = checked_instance(c, "fmi2SetReal", INSTANTIATED | INITIALIZING | RUNNING);
    fmi2Status worst = fmi2OK;
    size_t i;
    if (!self) return fmi2Error;
    if (count && !(references && values)) return fail(self, "fmi2SetReal", "an array is NULL");
    self->now.stale = 1;
    for (i = 0; i < count; i++) {
        const fmi2ValueReference r = references[i];
        if (is_among(r, FIRST_INPUT, FIRST_STATE)) {
            /* A controller rides out a broken sensor, and says so in its status. */
            if (IS_PLANT && !is_finite(values[i])) return fail_not_finite(self, "fmi2SetReal", r, values[i]);
            self->now.block.input[r - FIRST_INPUT] = (Real)values[i];
        } else {
            const fmi2Status status = set_other(self, r, values[i]);
            if (status == fmi2Error) return status;
            if (status != fmi2OK) worst = status;
        }
    }
    return worst;
}

static fmi2Status other_type(fmi2Component c, const char *function, const void *references, size_t count,
                             const void *values)
{
    (void)references;
    (void)values;
    if (!c) return fmi2Error;
    return count ? fail((Instance *)c, function, "every variable of this FMU is Real") : fmi2OK;
}

fmi2Status fmi2GetInteger(fmi2Component c, const fmi2ValueReference references[], size_t count, fmi2Integer values[])
{
    return other_type(c, "fmi2GetInteger", references, count, values);
}

fmi2Status fmi2GetBoolean(fmi2Component c, const fmi2ValueReference references[], size_t count, fmi2Boolean values[])
{
    return other_type(c, "fmi2GetBoolean", references, count, values);
}

fmi2Status fmi2GetString(fmi2Component c, const fmi2ValueReference references[], size_t count, fmi2String values[])
{
    return other_type(c, "fmi2GetString", references, count, values);
}

fmi2Status fmi2SetInteger(fmi2Component c, const fmi2ValueReference references[], size_t count,
                          const fmi2Integer values[])
{
    return other_type(c, "fmi2SetInteger", references, count, values);
}

fmi2Status fmi2SetBoolean(fmi2Component c, const fmi2ValueReference references[], size_t count,
                          const fmi2Boolean values[])
{
    return other_type(c, "fmi2SetBoolean", references, count, values);
}

fmi2Status fmi2SetString(fmi2Component c, const fmi2ValueReference references[], size_t count,
                         const fmi2String values[])
{
    return other_type(c, "fmi2SetString", references, count, values);
}

#if IS_PLANT

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknowns[], size_t unknown_count,
                                        const fmi2ValueReference knowns[], size_t known_count, const fmi2Real seeds[],
                                        fmi2Real changes[])
{
    static const char function[] = "fmi2GetDirectionalDerivative";
    Instance *self = checked_instance(c, function, READABLE);
    BLOCK(t) *block;
    size_t i;
    int at_start;
    if (!self) return fmi2Error;
    if ((unknown_count && !(unknowns && changes)) || (known_count && !(knowns && seeds))) {
        return fail(self, function, "an array is NULL");
    }
    refresh(&self->now);
    block = &self->now.block;
    at_start = self->now.mode == INITIALIZING; /* where the states are unknowns, which follow from the inputs */
    memset(block->input_seed, 0, sizeof block->input_seed);
    memset(block->state_seed, 0, sizeof block->state_seed);
    for (i = 0; i < known_count; i++) {
        const fmi2ValueReference r = knowns[i];
        if (is_among(r, FIRST_INPUT, FIRST_STATE)) block->input_seed[r - FIRST_INPUT] += seeds[i];
        else if (is_among(r, FIRST_STATE, FIRST_OUTPUT)) {
            block->state_seed[r - FIRST_STATE] += seeds[i];
            at_start = 0;
        } else return fail(self, function, "a known must be an input or a state");
    }
    BLOCK(directional)(block, at_start);
    for (i = 0; i < unknown_count; i++) {
        const fmi2ValueReference r = unknowns[i];
        if (is_among(r, FIRST_DERIVATIVE, REFERENCES)) changes[i] = block->derivative_change[r - FIRST_DERIVATIVE];
        else if (is_among(r, FIRST_OUTPUT, FIRST_DERIVATIVE)) changes[i] = block->output_change[r - FIRST_OUTPUT];
        else if (is_among(r, FIRST_STATE, FIRST_OUTPUT)) changes[i] = block->state_seed[r - FIRST_STATE];
        else return fail(self, function, "an unknown must be a derivative, an output or a state");
    }
    return fmi2OK;
}

#else

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknowns[], size_t unknown_count,
                                        const fmi2ValueReference knowns[], size_t known_count, const fmi2Real seeds[],
                                        fmi2Real changes[])
{
    (void)unknowns, (void)unknown_count, (void)knowns, (void)known_count, (void)seeds, (void)changes;
    return unsupported(c, "fmi2GetDirectionalDerivative");
}

#endif
