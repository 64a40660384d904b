#include "surrogated/agent/sweeper.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "surrogated/cache/url.h"

/* A pass over the whole cache works in shifts, and takes a quarter of a core at most. */
#define SHIFT (20 * MILLISECOND)
#define REST_PER_WORK 3

/* Retiring flushes the index. */
#define RETIRING_INTERVAL SECOND

struct sweeper {
    struct cache *cache;
    void (*retired)(void *context, int64_t mark);
    void *context;
    struct pool *pool;
    struct event *timer; /* NULL once it has stopped */
    bool is_working;

    struct buffer urls; /* of url_hash values, yet to be swept */
    int64_t last_mark;
    bool wants_pass;
    int64_t retired_mark;
    int64_t next_retiring;

    /* The job's own while it runs. */
    struct shift {
        struct job job;
        struct buffer urls;
        bool is_in_pass;
        size_t steps_done;
        int64_t covers;   /* the mark up to which all is swept, once no pass is under way */
        int64_t retiring; /* the mark to retire, or 0 */
        int64_t duration;
    } shift;
    int64_t swept_mark;
};

static void work(struct job *job)
{
    struct sweeper *sweeper = CONTAINER_OF(job, struct sweeper, shift.job);
    struct shift *shift = &sweeper->shift;
    purging_sweep_urls(sweeper->cache, (uint64_t *)(void *)shift->urls.data,
                       shift->urls.length / sizeof(uint64_t));
    buffer_free(&shift->urls);
    int64_t start = clock_steady();
    unsigned stalls = cache_stalls_seen(sweeper->cache);
    while (shift->is_in_pass && clock_steady() - start < SHIFT)
        shift->is_in_pass = purging_sweep_on(sweeper->cache, &shift->steps_done);
    /* Waiting for a stalled disk is no work to rest from. */
    shift->duration = stalls == cache_stalls_seen(sweeper->cache) ? clock_steady() - start : 0;
    if (shift->retiring && !purging_retire(sweeper->cache, shift->retiring))
        shift->retiring = 0;
}

static void end_shift(struct job *job)
{
    struct sweeper *sweeper = CONTAINER_OF(job, struct sweeper, shift.job);
    const struct shift *shift = &sweeper->shift;
    sweeper->is_working = false;
    if (!sweeper->timer)
        return;
    if (!shift->is_in_pass)
        sweeper->swept_mark = shift->covers;
    if (shift->retiring) {
        sweeper->retired_mark = shift->retiring;
        sweeper->retired(sweeper->context, shift->retiring);
    }
    if (shift->is_in_pass || sweeper->swept_mark < sweeper->last_mark)
        loop_schedule(sweeper->timer, REST_PER_WORK * shift->duration);
    else if (sweeper->retired_mark < sweeper->swept_mark)
        loop_schedule(sweeper->timer, sweeper->next_retiring - clock_steady());
}

static void begin_shift(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct sweeper *sweeper = argument;
    struct shift *shift = &sweeper->shift;
    if (!shift->is_in_pass) {
        shift->is_in_pass = sweeper->wants_pass;
        shift->steps_done = 0;
        sweeper->wants_pass = false;
    }
    /* A pass that has begun does not cover a later purge that needs one. */
    if (!sweeper->wants_pass)
        shift->covers = sweeper->last_mark;
    shift->urls = sweeper->urls;
    sweeper->urls = (struct buffer){0};
    bool retires =
        sweeper->retired_mark < sweeper->swept_mark && clock_steady() >= sweeper->next_retiring;
    shift->retiring = retires ? sweeper->swept_mark : 0;
    if (retires)
        sweeper->next_retiring = clock_steady() + RETIRING_INTERVAL;
    sweeper->is_working = true;
    pool_submit(sweeper->pool, &shift->job);
}

void sweeper_add(struct sweeper *sweeper, const struct purge_order *order)
{
    sweeper->last_mark = order->mark;
    sweeper->wants_pass |= !order->site || order->prefixes.count || order->tags.count;
    for (size_t i = 0; order->site && i < order->paths.count; i++) {
        uint64_t hash = url_hash(span_of(order->site), span_of(order->paths.items[i]));
        buffer_append(&sweeper->urls, &hash, sizeof hash);
    }
    if (!sweeper->is_working && !sweeper->shift.is_in_pass)
        loop_schedule(sweeper->timer, 0);
}

struct sweeper *sweeper_create(struct cache *cache, void (*retired)(void *context, int64_t mark),
                               void *context)
{
    struct sweeper *sweeper = memory_allocate(sizeof *sweeper);
    *sweeper = (struct sweeper){
        .cache = cache,
        .retired = retired,
        .context = context,
        .pool = pool_start("sweeper", 1),
        .timer = loop_event(-1, 0, begin_shift, sweeper),
        .shift.job = {.run = work, .done = end_shift},
    };
    return sweeper;
}

void sweeper_stop(struct sweeper *sweeper)
{
    event_free(sweeper->timer);
    sweeper->timer = NULL;
}

void sweeper_free(struct sweeper *sweeper)
{
    pool_stop(sweeper->pool);
    buffer_free(&sweeper->urls);
    free(sweeper);
}
