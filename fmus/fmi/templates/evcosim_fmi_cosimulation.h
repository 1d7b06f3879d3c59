/* The FMI 2.0 layer of every evcosim block: co-simulation. */

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean no_going_back)
{
    Instance *self = checked_instance(c, "fmi2DoStep", STEPPING);
    /* Importers round time in ways of their own, down to single precision; their clock is the one that counts. */
    const double slack = 1e-6 * (1 + fabs(time));
    BLOCK(t) *block;
    (void)no_going_back;
    if (!self) return fmi2Error;
    block = &self->now.block;
    if (!(is_finite(time) && fabs(time - block->time) <= slack)) {
        return fail_with(self, "%s: the step starts at %.9g s, but the FMU is at %.9g s", "fmi2DoStep", time,
                         block->time, 0, 0);
    }
    /* A last step may reach beyond the stop time, as it does in importers with a fixed step size. */
    if (time > self->now.stop_time + slack) {
        return fail_with(self, "%s: %g s is past the stop time, %g s", "fmi2DoStep", time, self->now.stop_time, 0, 0);
    }
    block->time = (Real)time;
    switch (BLOCK(step)(block, (Real)step)) {
    case 0: return fmi2OK;
    case 1: return fail_non_finite_result(self, "fmi2DoStep");
#if IS_SYSTEM
    case 3: /* a stop condition holds */
        if (*BLOCK(message)(block)) log_message(self, "fmi2DoStep");
        return fmi2Discard;
#endif
    default:
        return fail_with(self, "%s: the step size is %g s; it must be positive and at most %g s", "fmi2DoStep", step,
                         1e7 * block->parameter[0], 0, 0);
    }
}

fmi2Status fmi2CancelStep(fmi2Component c)
{
    return unsupported(c, "fmi2CancelStep");
}

fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference references[], size_t count,
                                       const fmi2Integer orders[], const fmi2Real values[])
{
    (void)references, (void)orders, (void)values;
    return c && !count ? fmi2OK : unsupported(c, "fmi2SetRealInputDerivatives");
}

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference references[], size_t count,
                                        const fmi2Integer orders[], fmi2Real values[])
{
    (void)references, (void)orders, (void)values;
    return c && !count ? fmi2OK : unsupported(c, "fmi2GetRealOutputDerivatives");
}

/* For a status that is not available, the standard asks for fmi2Discard. */
static fmi2Status status_query(fmi2Component c, const char *function, int available, const void *value)
{
    Instance *self = checked_instance(c, function, STEPPING | TERMINATED | FAILED);
    if (!self) return fmi2Error;
    if (!value) return fail(self, function, "the result is NULL");
    return available ? fmi2OK : fmi2Discard;
}

fmi2Status fmi2GetStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Status *value)
{
    (void)kind;
    return status_query(c, "fmi2GetStatus", 0, value);
}

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value)
{
    const fmi2Status status = status_query(c, "fmi2GetRealStatus", kind == fmi2LastSuccessfulTime, value);
    if (status == fmi2OK) *value = ((Instance *)c)->now.block.time;
    return status;
}

fmi2Status fmi2GetIntegerStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Integer *value)
{
    (void)kind;
    return status_query(c, "fmi2GetIntegerStatus", 0, value);
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value)
{
    const fmi2Status status = status_query(c, "fmi2GetBooleanStatus", kind == fmi2Terminated, value);
#if IS_SYSTEM
    if (status == fmi2OK) *value = ((Instance *)c)->now.block.stopped != 0;
#else
    if (status == fmi2OK) *value = fmi2False;
#endif
    return status;
}

fmi2Status fmi2GetStringStatus(fmi2Component c, const fmi2StatusKind kind, fmi2String *value)
{
    (void)kind;
    return status_query(c, "fmi2GetStringStatus", 0, value);
}
