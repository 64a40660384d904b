/* Time. Every instant and every duration in the project is an int64_t of microseconds. */
#pragma once

#include <stdint.h>

#define MILLISECOND INT64_C(1000)
#define SECOND (1000 * MILLISECOND)
#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)

/*
 * Since 1970: use it for HTTP dates and for what outlives the process. It follows a jump of the
 * system's clock only once that has lasted for a minute, or for as long as the time before it had,
 * but at least 10 s. So it can still jump, and does not for a mistake that is soon put right.
 */
int64_t clock_wall(void);

/* How far the system's clock is ahead of clock_wall, which is 0 unless a jump is being ignored. */
int64_t clock_ignored_jump(void);

/* Other hosts agree with clock_wall, so the wait before a jump is followed begins again. */
void clock_confirm(void);

/*
 * How far clock_wall has gone back in all. The sum of the two never goes back, so ages are counted
 * by that. An earlier process's share is added at the start.
 */
int64_t clock_setback(void);
void clock_add_setback(int64_t time);

/* Since an arbitrary start. It never goes back: use it for timeouts and measurements. */
int64_t clock_steady(void);

/* The same, but it also runs while the machine is suspended: use it for promises to others. */
int64_t clock_since_boot(void);

/* What the calling thread has had of a processor. */
int64_t clock_thread_cpu(void);
