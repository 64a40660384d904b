#include "surrogated/runtime/pulse.h"

#include "common/base/clock.h"

/* What even a busy hard disk manages. */
#define BYTES_A_MICROSECOND 5

static _Thread_local struct pulse *own;

void pulse_take(struct pulse *pulse)
{
    pulse_rest();
    own = pulse;
    pulse_beat();
}

void pulse_beat_for(int64_t bytes)
{
    if (own)
        own->since = clock_steady() + bytes / BYTES_A_MICROSECOND;
}

void pulse_beat(void)
{
    pulse_beat_for(0);
}

void pulse_rest(void)
{
    if (own)
        own->since = 0;
}
