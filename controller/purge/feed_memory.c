#include "controller/purge/feed_memory.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "controller/core/shared_json.h"

struct feed_memory {
    int64_t stamped;
    char *stamp; /* or NULL */
    struct log_reading reading;
    struct shared_json *orders; /* or NULL */
};

static struct feed_memory *lock_memory(struct fleet *fleet)
{
    pthread_mutex_lock(&fleet->lock);
    if (!fleet->feed_memory)
        fleet->feed_memory = memory_zeroed(1, sizeof *fleet->feed_memory);
    return fleet->feed_memory;
}

void feed_memory_note_stamp(struct fleet *fleet, int64_t number, const char *stamp)
{
    struct feed_memory *memory = lock_memory(fleet);
    if (number == fleet->last_purge) {
        memory->stamped = number;
        free(memory->stamp);
        memory->stamp = memory_copy_text(stamp);
    }
    pthread_mutex_unlock(&fleet->lock);
}

bool feed_memory_is_last(struct fleet *fleet, int64_t number, const char *stamp)
{
    const struct feed_memory *memory = lock_memory(fleet);
    bool is_last = number == fleet->last_purge && number == memory->stamped && memory->stamp &&
                   strcmp(stamp, memory->stamp) == 0;
    pthread_mutex_unlock(&fleet->lock);
    return is_last;
}

void feed_memory_note_reading(struct fleet *fleet, struct log_reading reading, const json_t *orders)
{
    struct shared_json *copy = shared_json_create(json_deep_copy(orders));
    struct feed_memory *memory = lock_memory(fleet);
    struct shared_json *earlier = memory->orders;
    memory->reading = reading;
    memory->orders = copy;
    pthread_mutex_unlock(&fleet->lock);
    shared_json_release(earlier);
}

json_t *feed_memory_orders(struct fleet *fleet, int64_t after, int64_t since, int64_t *last)
{
    const struct feed_memory *memory = lock_memory(fleet);
    const struct log_reading *reading = &memory->reading;
    bool serves =
        reading->began > since && reading->after == after && reading->last == fleet->last_purge;
    struct shared_json *orders = serves ? shared_json_hold(memory->orders) : NULL;
    *last = reading->last;
    pthread_mutex_unlock(&fleet->lock);
    json_t *copy = orders ? json_deep_copy(orders->document) : NULL;
    shared_json_release(orders);
    return copy;
}

void feed_memory_free(struct fleet *fleet)
{
    if (!fleet->feed_memory)
        return;
    free(fleet->feed_memory->stamp);
    shared_json_release(fleet->feed_memory->orders);
    free(fleet->feed_memory);
}
