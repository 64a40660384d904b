/*
 * How often clients asked for each object, as far as that is not reported yet. Each loop counts in
 * a table of bounded size. Once that is full, new objects go uncounted until it is gathered; the
 * popular ones are in it by then.
 */
#pragma once

#include <jansson.h>

#include "common/key.h"

struct demand;

struct demand *demand_create(size_t loop_count);
void demand_free(struct demand *demand);

/* From a loop. `is_coded`: the size is of a compressed form, and not of what a push would get. */
void demand_count(struct demand *demand, const struct key *key, int64_t size, bool is_coded);

/* These two are for one thread. The first empties the tables into a backlog, which is bounded too.
 */
void demand_gather(struct demand *demand);

/* Takes the highest counts out of it, as a list of {"site", "path", "size", "requests", "coded"}.
 */
json_t *demand_take(struct demand *demand, size_t most);
