/*
 * The messages in which a surrogate tells its holdings. docs/internals/protocol.md gives the
 * format.
 */
#pragma once

#include "common/cost/cost.h"
#include "surrogated/cache/holdings.h"

#define PEER_PREFIX "/peer/v1"

/* The answer to a ping says how many in this many of its clients a surrogate passes on. */
#define PEER_WHOLE_SHED 1000

/* A follower asks for the latest format that it can read. */
enum feed_format {
    FEED_PLAIN = 1,  /* tells no sizes */
    FEED_SIZED = 2,  /* tells large from small, as the origin bias has it */
    FEED_CLASSED = 3 /* tells size classes */
};

/* What stands for a size of which less is known than its class. */
#define FEED_SMALL_CLASS size_class_of(4 * KIB)
#define FEED_LARGE_CLASS size_class_of(128 * KIB)

struct feed {
    enum feed_format format;
    bool is_snapshot;
    struct holdings_cursor cursor; /* where to go on from */
    size_t count;
    size_t large_count; /* They come first in a snapshot of FEED_SIZED. */
    struct span items;
};

/* `held` and `changes` hold struct holding_change. */
void feed_write_snapshot(struct buffer *out, enum feed_format format, struct holdings_cursor cursor,
                         struct span held);
void feed_write_changes(struct buffer *out, enum feed_format format, struct holdings_cursor cursor,
                        struct span changes);

/* The feed points into `message`. */
bool feed_parse(struct span message, struct feed *feed);
struct holding_change feed_item(const struct feed *feed, size_t index);
