/* A reduced model of pydevprop, for co-simulation by FMI 2.0. This file is all that one compiles. */
#include <stdlib.h>

#include "coupling.h"
#include "fmi2.h"

/* The references of the real variables are the inputs, and then the outputs. These are the Boolean ones. */
enum { TRUSTED, FEEDBACK };

enum { OUTSIDE_RANGE, NOT_TRUSTED, WARNINGS };

static const char *const warnings[WARNINGS] = {
    "An input is outside its range, and is held at the end of that. The outputs are not trusted.",
    "The outputs are not trusted here. From now on, only the variable 'trusted' tells of that.",
};

typedef struct {
    char guid[sizeof GUID];
    Coupling coupling;
} State;

typedef struct {
    State state;
    fmi2CallbackFunctions callbacks;
    int has_warned[WARNINGS];
    char name[];
} Instance;

static Coupling *coupling_of(fmi2Component c) { return &((Instance *)c)->state.coupling; }

static Run *run_of(fmi2Component c) { return &coupling_of(c)->run; }

static fmi2Status report(fmi2Component c, fmi2Status status, const char *message) {
    const Instance *instance = c;
    const char *category = status == fmi2Error ? "logStatusError" : "logStatusWarning";
    if (instance->callbacks.logger)
        instance->callbacks.logger(instance->callbacks.componentEnvironment, instance->name, status, category, message);
    return status;
}

/* A long run may lose and regain trust thousands of times. */
static fmi2Status warn_once(fmi2Component c, int warning) {
    Instance *instance = c;
    if (instance->has_warned[warning]) return fmi2OK;
    instance->has_warned[warning] = 1;
    return report(c, fmi2Warning, warnings[warning]);
}

static fmi2Status unknown_reference(fmi2Component c) {
    return report(c, fmi2Error, "No variable of that type has this reference, or it cannot be set. See modelDescription.xml.");
}

static void reset(State *state) {
    memset(state, 0, sizeof *state);
    memcpy(state->guid, GUID, sizeof GUID);
    for (int i = 0; i < INPUTS; i++) state->coupling.run.given[0][i] = resting[i];
}

/* Until the first step, the flow is the recorded one under the inputs as they are. */
static Run *current_run(fmi2Component c) {
    if (!run_of(c)->has_begun) begin_run(run_of(c));
    return run_of(c);
}

FMI2(const char *, fmi2GetTypesPlatform)(void) { return "default"; }

FMI2(const char *, fmi2GetVersion)(void) { return "2.0"; }

FMI2(fmi2Component, fmi2Instantiate)(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                                     const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging) {
    Instance *instance = name && guid && callbacks ? calloc(1, sizeof *instance + strlen(name) + 1) : NULL;
    (void)resources, (void)visible, (void)logging;
    if (!instance) return NULL;
    memcpy(instance->name, name, strlen(name));
    instance->callbacks = *callbacks;
    reset(&instance->state);
    if (type == fmi2CoSimulation && strcmp(guid, GUID) == 0) return instance;
    report(instance, fmi2Error, "This FMU is for co-simulation, and needs its own modelDescription.xml.");
    free(instance);
    return NULL;
}

FMI2(void, fmi2FreeInstance)(fmi2Component c) { free(c); }

FMI2(fmi2Status, fmi2SetDebugLogging)(fmi2Component c, fmi2Boolean on, size_t count, const fmi2String categories[]) {
    (void)c, (void)on, (void)count, (void)categories;
    return fmi2OK;
}

FMI2(fmi2Status, fmi2SetupExperiment)(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance, fmi2Real start_time,
                                      fmi2Boolean has_stop_time, fmi2Real stop_time) {
    (void)has_tolerance, (void)tolerance, (void)has_stop_time, (void)stop_time;
    run_of(c)->start_time = run_of(c)->time = start_time;
    return fmi2OK;
}

FMI2(fmi2Status, fmi2EnterInitializationMode)(fmi2Component c) { return c ? fmi2OK : fmi2Error; }

FMI2(fmi2Status, fmi2ExitInitializationMode)(fmi2Component c) { return c ? fmi2OK : fmi2Error; }

FMI2(fmi2Status, fmi2Terminate)(fmi2Component c) { return c ? fmi2OK : fmi2Error; }

FMI2(fmi2Status, fmi2Reset)(fmi2Component c) {
    Instance *instance = c;
    reset(&instance->state);
    memset(instance->has_warned, 0, sizeof instance->has_warned);
    return fmi2OK;
}

FMI2(fmi2Status, fmi2DoStep)(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean no_rollback) {
    Run *run = current_run(c);
    (void)no_rollback;
    if (!(step >= 0 && step < 1e12 * SUBSTEP)) return report(c, fmi2Error, "The step must be a positive number of seconds.");
    if (!(fabs(time - run->time) <= 1e-3 * SUBSTEP + 1e-9 * fabs(time)))
        return report(c, fmi2Error, "A step must begin where the last one ended. To go back, restore a saved state.");
    run->has_begun = 1;
    communicate(coupling_of(c), time + step);
    if (run->is_trusted) return fmi2OK;
    return warn_once(c, run->done < run->outside_until ? OUTSIDE_RANGE : NOT_TRUSTED);
}

FMI2(fmi2Status, fmi2GetReal)(fmi2Component c, const fmi2ValueReference places[], size_t count, fmi2Real values[]) {
    const Run *run = current_run(c);
    for (size_t n = 0; n < count; n++) {
        if (places[n] >= INPUTS + OUTPUTS) return unknown_reference(c);
        values[n] = places[n] < INPUTS ? run->given[0][places[n]] : output_of(run, (int)places[n] - INPUTS);
    }
    return fmi2OK;
}

static fmi2Status set_input(fmi2Component c, fmi2ValueReference place, int order, double value) {
    if (place >= INPUTS) return unknown_reference(c);
    if (!isfinite(value)) return report(c, fmi2Error, "An input must be a finite number.");
    run_of(c)->given[order][place] = value;
    coupling_of(c)->has_derivatives |= order > 0;
    return fmi2OK;
}

FMI2(fmi2Status, fmi2SetReal)(fmi2Component c, const fmi2ValueReference places[], size_t count, const fmi2Real values[]) {
    for (size_t n = 0; n < count; n++)
        if (set_input(c, places[n], 0, values[n]) != fmi2OK) return fmi2Error;
    return fmi2OK;
}

/* They hold for the next step alone. */
FMI2(fmi2Status, fmi2SetRealInputDerivatives)(fmi2Component c, const fmi2ValueReference places[], size_t count,
                                              const fmi2Integer orders[], const fmi2Real values[]) {
    for (size_t n = 0; n < count; n++) {
        if (orders[n] < 1 || orders[n] >= ORDERS) return report(c, fmi2Error, "Give an input's first or second derivative.");
        if (set_input(c, places[n], orders[n], values[n]) != fmi2OK) return fmi2Error;
    }
    return fmi2OK;
}

FMI2(fmi2Status, fmi2GetBoolean)(fmi2Component c, const fmi2ValueReference places[], size_t count, fmi2Boolean values[]) {
    const Run *run = current_run(c);
    for (size_t n = 0; n < count; n++) {
        if (places[n] > FEEDBACK) return unknown_reference(c);
        values[n] = places[n] == TRUSTED ? run->is_trusted : run->is_fed_back;
    }
    return fmi2OK;
}

FMI2(fmi2Status, fmi2SetBoolean)(fmi2Component c, const fmi2ValueReference places[], size_t count, const fmi2Boolean values[]) {
    for (size_t n = 0; n < count; n++) {
        if (places[n] != FEEDBACK) return unknown_reference(c);
        run_of(c)->is_fed_back = values[n] != 0;
    }
    return fmi2OK;
}

FMI2(fmi2Status, fmi2GetFMUstate)(fmi2Component c, fmi2FMUstate *state) {
    if (!*state && !(*state = malloc(sizeof(State)))) return report(c, fmi2Error, "There is no memory for a state.");
    memcpy(*state, &((Instance *)c)->state, sizeof(State));
    return fmi2OK;
}

FMI2(fmi2Status, fmi2SetFMUstate)(fmi2Component c, fmi2FMUstate state) {
    if (!state) return report(c, fmi2Error, "There is no state to restore.");
    memcpy(&((Instance *)c)->state, state, sizeof(State));
    return fmi2OK;
}

FMI2(fmi2Status, fmi2FreeFMUstate)(fmi2Component c, fmi2FMUstate *state) {
    (void)c;
    free(*state);
    *state = NULL;
    return fmi2OK;
}

FMI2(fmi2Status, fmi2SerializedFMUstateSize)(fmi2Component c, fmi2FMUstate state, size_t *size) {
    (void)c, (void)state;
    *size = sizeof(State);
    return fmi2OK;
}

FMI2(fmi2Status, fmi2SerializeFMUstate)(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size) {
    if (!state || size < sizeof(State)) return report(c, fmi2Error, "Give a state, and the room that it needs.");
    memcpy(bytes, state, sizeof(State));
    return fmi2OK;
}

FMI2(fmi2Status, fmi2DeSerializeFMUstate)(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state) {
    if (size != sizeof(State) || memcmp(bytes, GUID, sizeof GUID) != 0)
        return report(c, fmi2Error, "That state is from another FMU.");
    if (!(*state = malloc(size))) return report(c, fmi2Error, "There is no memory for a state.");
    memcpy(*state, bytes, size);
    return fmi2OK;
}

FMI2(fmi2Status, fmi2GetRealStatus)(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
    if (kind != fmi2LastSuccessfulTime) return fmi2Discard;
    *value = run_of(c)->time;
    return fmi2OK;
}

FMI2(fmi2Status, fmi2GetBooleanStatus)(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
    (void)c;
    if (kind != fmi2Terminated) return fmi2Discard;
    *value = 0;
    return fmi2OK;
}

/* The standard asks for the rest, although this FMU has no such variables and ends each step at once. */
#define NO_VARIABLES(name, type)                                                                             \
    FMI2(fmi2Status, name)(fmi2Component c, const fmi2ValueReference places[], size_t count, type values[]) { \
        (void)places, (void)values;                                                                          \
        return count ? unknown_reference(c) : fmi2OK;                                                        \
    }
#define NO_STATUS(name, type)                                                       \
    FMI2(fmi2Status, name)(fmi2Component c, const fmi2StatusKind kind, type *value) { \
        (void)c, (void)kind, (void)value;                                           \
        return fmi2Discard;                                                         \
    }
NO_VARIABLES(fmi2GetInteger, fmi2Integer)
NO_VARIABLES(fmi2SetInteger, const fmi2Integer)
NO_VARIABLES(fmi2GetString, fmi2String)
NO_VARIABLES(fmi2SetString, const fmi2String)
NO_STATUS(fmi2GetStatus, fmi2Status)
NO_STATUS(fmi2GetIntegerStatus, fmi2Integer)
NO_STATUS(fmi2GetStringStatus, fmi2String)

FMI2(fmi2Status, fmi2CancelStep)(fmi2Component c) { return report(c, fmi2Error, "No step is under way."); }

FMI2(fmi2Status, fmi2GetRealOutputDerivatives)(fmi2Component c, const fmi2ValueReference places[], size_t count,
                                               const fmi2Integer orders[], fmi2Real values[]) {
    (void)places, (void)count, (void)orders, (void)values;
    return report(c, fmi2Error, "This FMU has no derivatives of its outputs.");
}

FMI2(fmi2Status, fmi2GetDirectionalDerivative)(fmi2Component c, const fmi2ValueReference unknowns[], size_t unknown_count,
                                               const fmi2ValueReference knowns[], size_t known_count,
                                               const fmi2Real seeds[], fmi2Real values[]) {
    (void)unknowns, (void)unknown_count, (void)knowns, (void)known_count, (void)seeds, (void)values;
    return report(c, fmi2Error, "This FMU has no directional derivatives.");
}
