/*
 * The messages in which a surrogate tells its holdings. docs/internals/protocol.md gives the
 * format.
 */
#pragma once

#include "surrogated/cache/holdings.h"

#define PEER_PREFIX "/peer/v1"

/* The answer to a ping says how many in this many of its clients a surrogate passes on. */
#define PEER_WHOLE_SHED 1000

/* The first does not tell large from small. A follower asks for the latest that it can read. */
enum feed_format {
    FEED_PLAIN = 1,
    FEED_SIZED = 2
};

struct feed {
    bool is_snapshot;
    struct holdings_cursor cursor; /* where to go on from */
    size_t count;
    size_t large_count; /* They come first in a snapshot. */
    struct span items;
};

void feed_write_snapshot(struct buffer *out, enum feed_format format, struct holdings_cursor cursor,
                         const struct holdings_snapshot *snapshot);

/* `changes` holds struct holding_change. */
void feed_write_changes(struct buffer *out, enum feed_format format, struct holdings_cursor cursor,
                        struct span changes);

/* The feed points into `message`. */
bool feed_parse(struct span message, struct feed *feed);
struct holding_change feed_item(const struct feed *feed, size_t index);
