/* Time. Every instant and every duration in the project is an int64_t of microseconds. */
#pragma once

#include <stdint.h>

#define MILLISECOND INT64_C(1000)
#define SECOND (1000 * MILLISECOND)
#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)

/* Since 1970. It can jump: use it for HTTP dates and for what outlives the process. */
int64_t clock_wall(void);

/* Since an arbitrary start. It never goes back: use it for timeouts and measurements. */
int64_t clock_steady(void);

/* The same, but it also runs while the machine is suspended: use it for promises to others. */
int64_t clock_since_boot(void);

/* What the calling thread has had of a processor. */
int64_t clock_thread_cpu(void);
