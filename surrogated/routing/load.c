#include "surrogated/routing/load.h"

#include <math.h>

#include "common/base/clock.h"

#define HIGH_LOAD 0.85
#define LOW_LOAD 0.65
#define LEAST_KEPT 0.05
#define MOST_GROWTH 1.25
#define SMOOTHING (3 * SECOND)

/* A step shows in the load only after a ping, the TTL and the smoothing. The next waits for it. */
#define RAISE_AFTER (12 * SECOND)
#define LOWER_AFTER (20 * SECOND)

/* Load is in proportion to the clients kept, so this aims at the middle between the two marks. */
static void step(struct load_meter *meter, int64_t now)
{
    double aim = (HIGH_LOAD + LOW_LOAD) / 2;
    double kept = (1 - meter->shed) * aim / fmax(meter->smoothed, aim / MOST_GROWTH);
    meter->shed = 1 - fmin(fmax(kept, LEAST_KEPT), 1);
    meter->stepped_at = now;
}

double load_meter_add(struct load_meter *meter, double load, int64_t now)
{
    if (!meter->has_sample)
        *meter = (struct load_meter){
            .has_sample = true, .sampled_at = now - SECOND, .stepped_at = now - RAISE_AFTER};
    /* Even after a stall, one sample is not a trend. */
    double elapsed = fmin(fmax((double)(now - meter->sampled_at), 0), 2 * SECOND);
    meter->smoothed += (fmin(fmax(load, 0), 1) - meter->smoothed) * (1 - exp(-elapsed / SMOOTHING));
    meter->sampled_at = now;
    int64_t waited = now - meter->stepped_at;
    if ((meter->smoothed > HIGH_LOAD && waited >= RAISE_AFTER) ||
        (meter->smoothed < LOW_LOAD && meter->shed > 0 && waited >= LOWER_AFTER))
        step(meter, now);
    return meter->shed;
}
