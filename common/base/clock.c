#include "common/base/clock.h"

#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/param.h>
#include <time.h>

#define REVIEW_INTERVAL (50 * MILLISECOND)
#define PRECISION (MILLISECOND / 5)
#define SMALLEST_JUMP (2 * SECOND)
#define SHORTEST_DOUBT (10 * SECOND)
#define LONGEST_DOUBT MINUTE

/*
 * The wall time is the time since boot plus an offset. NTP slews both of the system's clocks alike,
 * so their offset changes only when the time is set. All instants here are since boot.
 */
static struct {
    _Atomic int64_t offset;
    _Atomic int64_t next_review; /* INT64_MAX while a thread is at it */
    _Atomic int64_t ignored;
    _Atomic int64_t setback;
    _Atomic int64_t confirmed;
    int64_t followed_since; /* these two are the reviewing thread's */
    int64_t jumped;
} wall;

static int64_t read_clock(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec * SECOND + now.tv_nsec / 1000;
}

/* It tries again if the thread was interrupted between the readings. */
static int64_t measure_offset(void)
{
    for (int attempt = 1;; attempt++) {
        int64_t before = clock_since_boot();
        int64_t system = read_clock(CLOCK_REALTIME);
        int64_t after = clock_since_boot();
        if (after - before < PRECISION || attempt == 8)
            return system - before;
    }
}

/* Before any thread starts, and before the constructors that ask for the time. */
__attribute__((constructor(101))) static void start_wall(void)
{
    wall.offset = measure_offset();
    wall.followed_since = clock_since_boot();
}

static bool has_lasted(int64_t jump, int64_t now)
{
    if (llabs(jump - wall.ignored) >= SMALLEST_JUMP)
        wall.jumped = now;
    int64_t doubt = MAX(SHORTEST_DOUBT, MIN(wall.jumped - wall.followed_since, LONGEST_DOUBT));
    return now - MAX(wall.jumped, wall.confirmed) >= doubt;
}

static void review(int64_t now)
{
    int64_t offset = measure_offset();
    int64_t change = offset - wall.offset;
    bool is_jump = llabs(change) >= SMALLEST_JUMP;
    bool is_ignored = is_jump && !has_lasted(change, now);
    wall.ignored = is_ignored ? change : 0;
    if (is_ignored || llabs(change) < MILLISECOND)
        return;
    if (is_jump)
        wall.followed_since = now;
    wall.setback += MAX(-change, 0);
    wall.offset = offset;
}

int64_t clock_wall(void)
{
    int64_t now = clock_since_boot();
    int64_t due = atomic_load_explicit(&wall.next_review, memory_order_relaxed);
    if (now >= due && atomic_compare_exchange_strong(&wall.next_review, &due, INT64_MAX)) {
        review(now);
        wall.next_review = now + REVIEW_INTERVAL;
    }
    return now + wall.offset;
}

int64_t clock_ignored_jump(void)
{
    clock_wall();
    return wall.ignored;
}

void clock_confirm(void)
{
    wall.confirmed = clock_since_boot();
}

int64_t clock_setback(void)
{
    return wall.setback;
}

void clock_add_setback(int64_t time)
{
    wall.setback += time;
}

int64_t clock_steady(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

int64_t clock_since_boot(void)
{
    return read_clock(CLOCK_BOOTTIME);
}

int64_t clock_thread_cpu(void)
{
    return read_clock(CLOCK_THREAD_CPUTIME_ID);
}
