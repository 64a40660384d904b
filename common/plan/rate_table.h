/*
 * Counts requests against rate limits, for all workers, in a table of a fixed size. When it is
 * full, it forgets the client that would soonest have its whole burst again.
 */
#pragma once

#include "common/site/rule.h"

struct rate_table;

struct rate_table *rate_table_create(void);
void rate_table_free(struct rate_table *table);

/*
 * From any thread. Counts the request and returns 0, or returns how long its client must wait.
 * `now` is steady.
 */
int64_t rate_table_take(struct rate_table *table, const struct rate_limit *limit,
                        const struct request_facts *facts, int64_t now);

/* The same for several limits. A request that one of them refuses counts for none. */
int64_t rate_table_take_all(struct rate_table *table, const struct rate_limits *limits,
                            const struct request_facts *facts, int64_t now);
