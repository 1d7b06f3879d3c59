/* The FMI 2.0 layer of every evcosim block: model exchange, which only plants offer. They have no events. */
#if IS_PLANT

static Instance *checked_exchange(fmi2Component c, const char *function, int modes)
{
    Instance *self = (Instance *)c;
    if (!self || self->now.model_exchange) return checked_instance(c, function, modes);
    fail(self, function, "not allowed in co-simulation");
    return NULL;
}

/* For a function that takes a value for each state. */
static Instance *checked_states(fmi2Component c, const char *function, int modes, const void *values, size_t count)
{
    Instance *self = checked_exchange(c, function, modes);
    if (!self) return NULL;
    if (count != BLOCK(n_states)) {
        fail_with(self, "%s: there are %.0f states, not %.0f", function, BLOCK(n_states), (double)count, 0, 0);
    } else if (count && !values) {
        fail(self, function, "the array is NULL");
    } else {
        return self;
    }
    return NULL;
}

static int is_init_deferred(fmi2Component c)
{
    return c && ((Instance *)c)->now.init_deferred && ((Instance *)c)->now.mode == INITIALIZING;
}

static fmi2Status enter(fmi2Component c, const char *function, int from, int to)
{
    Instance *self = checked_exchange(c, function, from);
    if (!self) return fmi2Error;
    self->now.mode = to;
    return fmi2OK;
}

fmi2Status fmi2EnterEventMode(fmi2Component c)
{
    return is_init_deferred(c) ? fmi2OK : enter(c, "fmi2EnterEventMode", EVENT | CONTINUOUS, EVENT);
}

fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c)
{
    return enter(c, "fmi2EnterContinuousTimeMode", EVENT, CONTINUOUS);
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info)
{
    const int starting = is_init_deferred(c);
    Instance *self;
    if (starting && fmi2ExitInitializationMode(c) != fmi2OK) return fmi2Error;
    self = checked_exchange(c, "fmi2NewDiscreteStates", EVENT);
    if (!self) return fmi2Error;
    if (!info) return fail(self, "fmi2NewDiscreteStates", "the event info is NULL");
    memset(info, 0, sizeof *info);
    info->valuesOfContinuousStatesChanged = starting;
    return fmi2OK;
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean no_going_back, fmi2Boolean *event,
                                       fmi2Boolean *terminate)
{
    Instance *self = checked_exchange(c, "fmi2CompletedIntegratorStep", CONTINUOUS);
    (void)no_going_back;
    if (!self) return fmi2Error;
    if (!event || !terminate) return fail(self, "fmi2CompletedIntegratorStep", "a result is NULL");
    *event = *terminate = fmi2False;
    return fmi2OK;
}

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time)
{
    /* The standard allows it only after initialization, but importers also set the start time this way. */
    Instance *self = checked_exchange(c, "fmi2SetTime", INSTANTIATED | INITIALIZING | EVENT | CONTINUOUS);
    if (!self) return fmi2Error;
    if (!is_finite(time)) return fail_not_finite(self, "fmi2SetTime", 0, time);
    self->now.block.time = time;
    self->now.stale = 1;
    return fmi2OK;
}

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real states[], size_t count)
{
    Instance *self;
    fmi2ValueReference i;
    if (is_init_deferred(c)) return fmi2OK; /* they follow from the parameters and inputs until the first event */
    self = checked_states(c, "fmi2SetContinuousStates", EVENT | CONTINUOUS, states, count);
    if (!self) return fmi2Error;
    self->now.stale = 1;
    for (i = 0; i < count; i++) {
        if (!is_finite(states[i])) return fail_not_finite(self, "fmi2SetContinuousStates", FIRST_STATE + i, states[i]);
        self->now.block.state[i] = states[i];
    }
    return fmi2OK;
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real states[], size_t count)
{
    Instance *self = checked_states(c, "fmi2GetContinuousStates", READABLE, states, count);
    size_t i;
    if (!self) return fmi2Error;
    if (self->now.mode == INITIALIZING) refresh(&self->now);
    for (i = 0; i < count; i++) states[i] = self->now.block.state[i];
    return fmi2OK;
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real derivatives[], size_t count)
{
    Instance *self = checked_states(c, "fmi2GetDerivatives", READABLE, derivatives, count);
    fmi2Status status = fmi2OK;
    size_t i;
    if (!self) return fmi2Error;
    if (self->now.mode == INITIALIZING) refresh(&self->now);
    BLOCK(derivatives)(&self->now.block);
    for (i = 0; i < count; i++) {
        derivatives[i] = self->now.block.derivative[i];
        if (!is_finite(derivatives[i])) status = fmi2Discard; /* the solver may try a shorter step */
    }
    if (status != fmi2OK && self->log) {
        self->log(self->environment, self->name, status, CATEGORY,
                  "fmi2GetDerivatives: a derivative is not finite at %g s", self->now.block.time);
    }
    return status;
}

fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real indicators[], size_t count)
{
    Instance *self = checked_exchange(c, "fmi2GetEventIndicators", READABLE);
    (void)indicators;
    if (!self) return fmi2Error;
    return count ? fail(self, "fmi2GetEventIndicators", "there are no event indicators") : fmi2OK;
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real nominals[], size_t count)
{
    size_t i;
    if (!checked_states(c, "fmi2GetNominalsOfContinuousStates", ANY_MODE, nominals, count)) return fmi2Error;
    for (i = 0; i < count; i++) nominals[i] = state_nominal[i];
    return fmi2OK;
}

#endif
