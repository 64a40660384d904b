/* The thread that notices a disk that is slow or hangs. It touches no disk itself. */
#include "surrogated/cache/cache_private.h"

#include <sys/param.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/units.h"
#include "surrogated/runtime/thread.h"

#define TICK (50 * MILLISECOND)

/* A disk is slow once work waits for this part of the timeout. */
enum {
    SLOW_SHARE = 3
};

/* How long a step may take before its disk is taken out. The stop gives no grace. */
static int64_t longest_silence(const struct cache *cache)
{
    bool has_grace = !cache->is_stopping && !cache->is_closing;
    return MAX(cache->options.disk_timeout, has_grace ? cache->options.disk_grace : 0);
}

static struct error describe_silence(int64_t time)
{
    struct error trouble;
    error_set(&trouble, "it has not answered for %s", units_format_time(time).text);
    return trouble;
}

/* No disk is blamed for the time before `awake`. */
static void judge(struct disk *disk, int64_t awake, int64_t now)
{
    int64_t timeout = disk->cache->options.disk_timeout;
    struct errands_delay delay = errands_delay(disk->errands);
    int64_t keeping = pulse_busy_since(&disk->keeping);
    int64_t busy_since = MIN(delay.busy_since, MIN(keeping, pulse_busy_since(&disk->writing)));
    int64_t silence = now - MAX(busy_since, awake);
    int64_t limit = longest_silence(disk->cache);
    if (silence > limit) {
        struct error trouble = describe_silence(limit);
        disk_take_out(disk, trouble.message);
    } else if (disk->is_stalled) {
        disk->cache->stalls_seen++;
        if (now - busy_since < timeout / SLOW_SHARE)
            disk_end_stall(disk);
    } else if (silence > timeout && disk->cache->is_open) {
        struct error trouble = describe_silence(timeout);
        disk_stall(disk, trouble.message);
    } else if (disk_is_in_use(disk) && !disk->is_behind) {
        int64_t wait = now - MAX(MIN(delay.queued_since, keeping), awake);
        disk_set_slow(disk, MAX(wait, disk->probe_time) > timeout / SLOW_SHARE);
    }
}

static void save_ledger(struct job *job)
{
    struct cache *cache = CONTAINER_OF(job, struct cache, watch.saving);
    syncing_save_ledger(cache);
    cache->watch.next_saving = clock_steady() + SECOND;
}

static void save_ledger_if_due(struct cache *cache, int64_t now)
{
    if (!cache->options.state_folder || !cache->is_open || cache->is_closing ||
        now < cache->watch.next_saving || cache->saved_ledger >= ledger_version(cache->ledger))
        return;
    cache->watch.next_saving = INT64_MAX;
    cache->watch.saving.run = save_ledger;
    pool_submit(cache->pool, &cache->watch.saving);
}

/* If the whole process or its host has stood still, so has this thread. */
static void *watch_disks(void *argument)
{
    struct cache *cache = argument;
    int64_t awake = 0;
    for (int64_t last = 0; !cache->watch.is_stopping; usleep(TICK)) {
        int64_t now = clock_steady();
        if (now - last > TICK + cache->options.disk_timeout / SLOW_SHARE)
            awake = now;
        last = now;
        cache_each_disk (disk, cache)
            if (!disk_was_taken_out(disk))
                judge(disk, awake, now);
        save_ledger_if_due(cache, now);
        cache_each_disk (disk, cache)
            if (disk->state == DISK_LEAVING)
                disk_finish_leaving(disk);
    }
    return NULL;
}

void watch_start(struct cache *cache)
{
    cache->watch.thread = thread_start("watch", watch_disks, cache);
}

void watch_stop(struct cache *cache)
{
    cache->watch.is_stopping = true;
    pthread_join(cache->watch.thread, NULL);
}
