/* A heater and a tank, for FMI 2 Model Exchange, in kW and kWh: dE/dt = (Q - draw) / 3600 s.
 * Q takes a new `set` only in an event. A thermostat stops it for good at `limit` (a state event),
 * `draw` begins at `draw_at` (a time event), and the first step past 80 kWh counts (a step event).
 */
#include "fmi2Functions.h"

enum { E, DER_E, SET, Q, LIMIT, DRAW_AT, DRAW, EVENTS, STEP_EVENTS, FAIL_AT, END_AT, COUNT };
static double v[COUNT] = {[E] = 50, [LIMIT] = 1e9, [DRAW_AT] = 1e9, [FAIL_AT] = 1e9, [END_AT] = 1e9};
static double now;
static int cut_out, wants_event;
static const fmi2CallbackFunctions *host;

#define NOTHING(name, ...) fmi2Status name(fmi2Component c, ##__VA_ARGS__) { return fmi2OK; }
NOTHING(fmi2SetupExperiment, fmi2Boolean a, fmi2Real b, fmi2Real d, fmi2Boolean e, fmi2Real f)
NOTHING(fmi2EnterInitializationMode)
NOTHING(fmi2ExitInitializationMode)
NOTHING(fmi2EnterContinuousTimeMode)
NOTHING(fmi2Terminate)
void fmi2FreeInstance(fmi2Component c) {}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String folder,
                              const fmi2CallbackFunctions *functions, fmi2Boolean a, fmi2Boolean b) {
    host = functions;
    return v;
}
fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n, fmi2Real out[]) {
    for (size_t i = 0; i < n; i++) out[i] = v[vr[i]];
    return fmi2OK;
}
fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference vr[], size_t n, const fmi2Real in[]) {
    for (size_t i = 0; i < n; i++) v[vr[i]] = in[i];
    return fmi2OK;
}
fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) { now = time; return fmi2OK; }
fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) { v[E] = *x; return fmi2OK; }
fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) { *x = v[E]; return fmi2OK; }
fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real x[], size_t n) { *x = 1; return fmi2OK; }
fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real z[], size_t n) { *z = v[LIMIT] - v[E]; return fmi2OK; }
fmi2Status fmi2EnterEventMode(fmi2Component c) { v[EVENTS]++; return fmi2OK; }

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real dx[], size_t n) {
    if (now > v[FAIL_AT]) {
        host->logger(NULL, "heater", fmi2Error, "error", "no solution after %g s", v[FAIL_AT]);
        return fmi2Error;
    }
    *dx = (v[Q] - v[DRAW]) / 3600;
    return fmi2OK;
}
fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean a, fmi2Boolean *event, fmi2Boolean *end) {
    *event = wants_event = v[E] > 80 && !v[STEP_EVENTS];
    *end = now >= v[END_AT];
    return fmi2OK;
}
fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    cut_out |= v[E] >= v[LIMIT];
    v[Q] = cut_out ? 0 : v[SET];
    v[DRAW] = now >= v[DRAW_AT] ? 36 : 0;
    v[STEP_EVENTS] += wants_event;
    wants_event = 0;
    *info = (fmi2EventInfo){.nextEventTimeDefined = now < v[DRAW_AT], .nextEventTime = v[DRAW_AT]};
    return fmi2OK;
}
