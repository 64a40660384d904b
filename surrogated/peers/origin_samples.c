#include "surrogated/peers/origin_samples.h"

#include <pthread.h>
#include <stdlib.h>
#include <xxhash.h>

#include "common/base/list.h"
#include "common/base/memory.h"
#include "common/base/table.h"

#define NO_SAMPLE ((struct origin_sample){.least_first_byte = RTT_UNKNOWN})

struct origin_watch {
    struct table_link link;
    struct list_link in_noted;
    const struct server_url *origin;
    struct origin_sample sample;
};

struct origin_samples {
    pthread_mutex_t lock; /* no other is taken under it */
    struct table watches;
    struct list noted; /* those with a sample */
};

struct origin_samples *origin_samples_create(void)
{
    struct origin_samples *samples = memory_zeroed(1, sizeof *samples);
    pthread_mutex_init(&samples->lock, NULL);
    return samples;
}

void origin_samples_free(struct origin_samples *samples)
{
    table_free(&samples->watches, NULL);
    pthread_mutex_destroy(&samples->lock);
    free(samples);
}

static uint64_t hash_origin(const struct server_url *origin)
{
    return XXH3_64bits(origin->text, strlen(origin->text));
}

void origin_samples_note(struct origin_samples *samples, const struct server_url *origin,
                         bool was_sent, int64_t first_byte)
{
    uint64_t hash = hash_origin(origin);
    pthread_mutex_lock(&samples->lock);
    for (struct table_link *link = table_find(&samples->watches, hash); link;
         link = table_find_next(link)) {
        struct origin_watch *watch = CONTAINER_OF(link, struct origin_watch, link);
        if (strcmp(watch->origin->text, origin->text) != 0)
            continue;
        if (!list_has(&samples->noted, &watch->in_noted))
            list_append(&samples->noted, &watch->in_noted);
        watch->sample.is_unreachable = !was_sent;
        if (first_byte > 0)
            watch->sample.least_first_byte = rtt_least(watch->sample.least_first_byte, first_byte);
    }
    pthread_mutex_unlock(&samples->lock);
}

struct origin_watch *origin_samples_watch(struct origin_samples *samples,
                                          const struct server_url *origin)
{
    struct origin_watch *watch = memory_allocate(sizeof *watch);
    *watch = (struct origin_watch){.origin = origin, .sample = NO_SAMPLE};
    pthread_mutex_lock(&samples->lock);
    table_insert(&samples->watches, &watch->link, hash_origin(origin));
    pthread_mutex_unlock(&samples->lock);
    return watch;
}

void origin_samples_unwatch(struct origin_samples *samples, struct origin_watch *watch)
{
    pthread_mutex_lock(&samples->lock);
    table_remove(&samples->watches, &watch->link);
    list_remove(&samples->noted, &watch->in_noted);
    pthread_mutex_unlock(&samples->lock);
    free(watch);
}

struct buffer origin_samples_take(struct origin_samples *samples)
{
    struct buffer taken = {0};
    pthread_mutex_lock(&samples->lock);
    while (samples->noted.first) {
        struct origin_watch *watch =
            CONTAINER_OF(list_shift(&samples->noted), struct origin_watch, in_noted);
        watch->sample.origin = watch->origin;
        buffer_append(&taken, &watch->sample, sizeof watch->sample);
        watch->sample = NO_SAMPLE;
    }
    pthread_mutex_unlock(&samples->lock);
    return taken;
}
