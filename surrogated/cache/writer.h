/*
 * Takes one growing body into the cache: it reserves the room, moves a large body to its file as
 * it arrives, and publishes the object once it is whole. All calls are on the producer's loop.
 * If room or the disk fails on the way, the body turns into a relayed one and its readers go on.
 */
#pragma once

#include "surrogated/cache/cache.h"

struct cache_writer;

/* The refusal of rp-cost. It says nothing against the reply, and the next offer may succeed. */
extern const char cache_writer_outbid[];

/*
 * For a storable object whose body is still empty. It is not published if by then `doomed` is set,
 * or a purge covers it or, for a part, its `parent`, which outlasts the writer. NULL if the cache
 * has no room for it now, and `refusal` says why. rp-cost does not refuse one that `is_needed`.
 */
struct cache_writer *cache_writer_start(struct cache *cache, struct object *object,
                                        const struct object *parent, const atomic_bool *doomed,
                                        bool is_needed, const char **refusal);

/* Adds the bytes to the body. False once the object can no longer be stored. */
bool cache_writer_append(struct cache_writer *writer, struct span bytes);

/* Lets go of the room, and turns the body into a relayed one. */
void cache_writer_give_up(struct cache_writer *writer);

/* For a whole body. Calls `done`, now or later, once the object is published or given up. */
void cache_writer_finish(struct cache_writer *writer, void (*done)(void *context), void *context);

/* For a body that failed. Like cache_writer_finish, it frees the writer. */
void cache_writer_abort(struct cache_writer *writer);
