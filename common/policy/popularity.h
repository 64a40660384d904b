/*
 * How popular each object is in the whole fleet: R-P's quality over the requests of all surrogates.
 * The controller keeps a tally, and now and then publishes a table from it, which the surrogates
 * read. One surrogate alone sees too few requests to tell most objects apart.
 */
#pragma once

#include "common/base/buffer.h"
#include "common/policy/ghosts.h"

enum {
    POPULARITY_MOST_OBJECTS = 65536, /* in a table */
    POPULARITY_ENTRY_BYTES = 6
};

/* Counts of requests, which decay as more requests come. */
struct decaying_counts {
    struct ghosts scores;
    double penalty;
    double requests; /* the sum over all objects, remembered or not */
};

/* A zeroed one is empty. */
struct popularity_tally {
    struct decaying_counts slow; /* precise while popularity is steady */
    struct decaying_counts fast; /* shows when it is not */
    double mean_size;            /* of a recent request; 0 before the first */
    double unpublished;          /* requests since the last table */
    size_t published_count;      /* of the last table's objects */
};

/* `held` is the number of objects that all surrogates hold together. It sets the rate of decay. */
void popularity_count(struct popularity_tally *tally, uint64_t key, double requests, int64_t size,
                      size_t held);

/* Whether so much is new that a table is worth sending to so many surrogates. */
bool popularity_is_due(const struct popularity_tally *tally, size_t surrogate_count);

/* Appends a table, in the format of docs/internals/protocol.md. */
void popularity_publish(struct popularity_tally *tally, struct buffer *out);
void popularity_tally_free(struct popularity_tally *tally);

/* A published table. A zeroed one lists nothing. */
struct popularity {
    struct popularity_entry *entries;
    size_t count;
    double least_share;
};

/* False, with nothing to free, if the bytes are not a table. */
bool popularity_read(struct span bytes, struct popularity *table);
void popularity_free(struct popularity *table);

/* What a table says of one object. */
struct popularity_share {
    bool is_listed;
    double share; /* of all requests. If the object is not listed, this is an upper limit */
};

/* What a table that lists nothing says. */
#define POPULARITY_UNKNOWN ((struct popularity_share){false, 1})

struct popularity_share popularity_find(const struct popularity *table, uint64_t key);
