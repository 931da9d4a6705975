/* A battery of two racks, for FMI 3 co-simulation in fixed steps of 0.5 s, in kW and kWh.
 * Each rack gives half of `set`. With the `wiring` "single", only the first one works.
 */
#include "fmi3Functions.h"

enum { SET, POWER, RACKS, WIRING, STEPS, DISCARD_AT, END_AT, ENABLED };
static double racks[2] = {10, 10}, now;
static float power;
static int16_t set;
static int64_t wiring = 1;
static uint32_t steps, discard_at = UINT32_MAX, end_at = UINT32_MAX;
static bool enabled = true;
static fmi3LogMessageCallback log_message;

#define GET(Type, body) fmi3Status fmi3Get##Type(fmi3Instance c, const fmi3ValueReference vr[], \
    size_t n, fmi3##Type x[], size_t count) { for (size_t i = 0; i < count; i++) body; return fmi3OK; }
#define PUT(Type, body) fmi3Status fmi3Set##Type(fmi3Instance c, const fmi3ValueReference vr[], \
    size_t n, const fmi3##Type x[], size_t count) { for (size_t i = 0; i < count; i++) body; return fmi3OK; }
GET(Float64, x[i] = racks[i])
PUT(Float64, racks[i] = x[i])
GET(Float32, x[i] = power)
GET(UInt32, x[i] = steps)
PUT(UInt32, *(vr[i] == END_AT ? &end_at : &discard_at) = x[i])
PUT(Int16, set = x[i])
PUT(Int64, wiring = x[i])
GET(Boolean, x[i] = enabled)
PUT(Boolean, enabled = x[i])

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String folder,
        fmi3Boolean a, fmi3Boolean b, fmi3Boolean c, fmi3Boolean d, const fmi3ValueReference e[],
        size_t f, fmi3InstanceEnvironment g, fmi3LogMessageCallback log, fmi3IntermediateUpdateCallback h) {
    log_message = log;
    return racks;
}
fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean a, fmi3Float64 b, fmi3Float64 start,
                                       fmi3Boolean d, fmi3Float64 e) { now = start; return fmi3OK; }
fmi3Status fmi3ExitInitializationMode(fmi3Instance c) { return fmi3OK; }
fmi3Status fmi3Terminate(fmi3Instance c) { return fmi3OK; }
void fmi3FreeInstance(fmi3Instance c) {}

fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 time, fmi3Float64 step, fmi3Boolean a,
                      fmi3Boolean *event, fmi3Boolean *end, fmi3Boolean *early, fmi3Float64 *reached) {
    if (step != 0.5 || time != now) return fmi3Error;
    if (steps == discard_at) {
        log_message(NULL, fmi3Discard, "error", "the cells are too hot");
        return fmi3Discard;
    }
    int working = !enabled ? 0 : wiring == 2 ? 1 : 2;
    for (int i = 0; i < working; i++) racks[i] -= set / 2.0 * step / 3600;
    power = set / 2.0 * working;
    *reached = now += step;
    *end = ++steps == end_at;
    return fmi3OK;
}
