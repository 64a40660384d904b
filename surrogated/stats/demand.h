/*
 * How often clients asked for each object, as far as that is not reported yet. Each loop counts in
 * a table of bounded size. Once that is full, new objects go uncounted until it is gathered; the
 * popular ones are in it by then.
 */
#pragma once

#include <jansson.h>

#include "common/plan/key.h"
#include "surrogated/cache/object.h"

struct demand;

struct demand *demand_create(size_t loop_count);
void demand_free(struct demand *demand);

/* What the controller needs to know of an object to place it. */
struct demand_traits {
    int64_t size;
    bool is_coded;     /* the size is of a compressed form, and not of what a push would get */
    int64_t head_size; /* without the key's site and host, which a report adds */
    int64_t lifetime;
};

/* Of a stored object, whose whole body has that size. */
static inline struct demand_traits demand_traits_of(const struct object *object, int64_t size)
{
    return (struct demand_traits){
        .size = size,
        .is_coded = !object->suits_any_coding && object->coding != CODING_IDENTITY,
        .head_size = (int64_t)(object->head->text.length + object->vary.length),
        .lifetime = object->freshness.lifetime,
    };
}

/* From a loop. */
void demand_count(struct demand *demand, const struct key *key, struct demand_traits traits);

/* From a loop, for a peer's request. The peer reports it, so only the watcher hears of it here. */
void demand_count_for_peer(struct demand *demand, const struct key *key,
                           const struct request *request);

/* The rest is for one thread. The watcher, or NULL, hears of each key that is gathered. */
void demand_watch(struct demand *demand, void (*watcher)(void *context, uint64_t hash),
                  void *context);

/* Empties the tables into a backlog, which is bounded too. */
void demand_gather(struct demand *demand);

/* Takes the highest counts out of it, as the rows of a report's "demand". */
json_t *demand_take(struct demand *demand, size_t most);
