/* Removes what purges cover from the disk, on a thread of its own and at a pace that spares hits.
 */
#pragma once

#include "surrogated/cache/purging.h"

struct sweeper;

/* `retired` says that no stored object is covered by a purge up to that mark any more. */
struct sweeper *sweeper_create(struct cache *cache, void (*retired)(void *context, int64_t mark),
                               void *context);

/* sweeper_stop is on its loop, and sweeper_free after that loop has stopped. */
void sweeper_stop(struct sweeper *sweeper);
void sweeper_free(struct sweeper *sweeper);

/* After the cache has taken the purge. */
void sweeper_add(struct sweeper *sweeper, const struct purge_order *order);
