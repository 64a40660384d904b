/* Gets one part of an object for one reader, from the cache or from a fill. */
#pragma once

#include "surrogated/cache/parts.h"
#include "surrogated/fill/fill.h"

enum part_wish {
    PART_STORED,
    PART_RELAYED, /* fetch it, but do not store it */
    PART_FETCHED, /* the same, even if it is held or on its way: it is never read from a file */
    PART_IF_HELD,
};

enum part_status {
    PART_WAIT,
    PART_READY,
    PART_MISSING
};

/* Zeroed when closed. An open one must not move. */
struct part {
    const struct request_context *context;
    struct object *parent;
    int64_t number;
    enum part_wish wish;
    enum part_status status;

    /* Once it is ready. */
    struct body_reader *reader;
    int64_t size;

    /* NULL if the cache had it or nothing was asked; else where it came from, or why it did not. */
    const struct fill_outcome *outcome;

    struct key key;
    struct cache_lookup lookup;
    struct fill_handle handle;
    struct body_reader own_reader;
    int look_ups;
    int waits; /* for other requests' fills that were of no use */
};

/* `context` and `parent` outlast the part. */
void part_open(struct part *part, const struct request_context *context, struct object *parent,
               int64_t number, enum part_wish wish);

/* Call it again when the caller is woken. */
enum part_status part_poll(struct part *part, struct cache *cache);

void part_close(struct part *part);
