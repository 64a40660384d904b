/*
 * Purges, as the cache takes them. One takes effect at once: each look-up, and each object that is
 * about to be stored, is checked against the bans. A sweep then gives the room back.
 */
#pragma once

#include "surrogated/cache/bans.h"
#include "surrogated/cache/cache.h"

/* The last purge's. What is fetched takes it before its source is asked. */
int64_t purging_mark(const struct cache *cache);

/* From one thread at a time, with rising marks. The first is for those of an earlier run. */
void purging_resume(struct cache *cache, int64_t mark);
void purging_apply(struct cache *cache, const struct purge_order *order);

/* Whether a purge since `mark` covers an object that is on its way. `head` may be unknown yet. */
bool purging_covers(struct cache *cache, const struct key *key, const struct response *head,
                    int64_t mark);

/*
 * A purge that began at this surrogate has yet to reach its peers, whose copies are old. The first
 * is called before such a purge is applied, and the second once the fleet has had them all.
 */
void purging_begin_unshared(struct cache *cache);
void purging_end_unshared(struct cache *cache);

/* Whether such a purge may cover the key, so that no peer is to be asked for it. */
bool purging_is_unshared(struct cache *cache, const struct key *key);

/* ---- Sweeping. These block, but hold no lock for longer than one object takes. ---- */

/* Takes url_hash values. */
void purging_sweep_urls(struct cache *cache, const uint64_t *urls, size_t count);

/* Sweeps a small part of the cache, the static partition first. False after the last one. */
bool purging_sweep_on(struct cache *cache, size_t *steps_done);

/* After the purges up to `mark` were swept. False if the disk has not made that lasting. */
bool purging_retire(struct cache *cache, int64_t mark);
