/*
 * Lets another thread see that work on a disk is stuck. Long work beats between its steps, so that
 * only a step that does not return looks so.
 */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

struct pulse {
    _Atomic int64_t since; /* steady: when the present step began; 0 between steps */
};

/* Makes it the calling thread's, and begins a step. With NULL, the thread has none any more. */
void pulse_take(struct pulse *pulse);

/* These begin the next step, and end one. They do nothing on a thread without a pulse. */
void pulse_beat(void);
void pulse_rest(void);

/* Begins a step that may have to move so many bytes, and is given the time for that. */
void pulse_beat_for(int64_t bytes);

/* INT64_MAX between steps. */
static inline int64_t pulse_busy_since(const struct pulse *pulse)
{
    int64_t since = pulse->since;
    return since ? since : INT64_MAX;
}
