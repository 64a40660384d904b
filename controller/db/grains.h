/* The widths of time in which accounts are kept, in UTC, and for how long each is. */
#pragma once

#include <stdint.h>

/* Stored in the database by number. */
enum grain {
    GRAIN_SECOND,
    GRAIN_MINUTE,
    GRAIN_HOUR,
    GRAIN_DAY,
    GRAIN_MONTH,
    GRAIN_COUNT
};

/* The start of the year 10000. */
#define END_OF_TIME INT64_C(253402300800000000)

struct window {
    int64_t from;
    int64_t to; /* not included */
};

/* The start of the bucket that an instant is in, and of the one after. */
int64_t grain_floor(enum grain grain, int64_t instant);
int64_t grain_next(enum grain grain, int64_t instant);

/* From when on its buckets are kept. That is the start of a bucket of the next grain. */
int64_t grain_horizon(enum grain grain, int64_t now);

/* The finest in which an instant is kept. */
enum grain grain_at(int64_t instant, int64_t now);

/* Widens it to the buckets that it overlaps. An empty one stays so. */
struct window grains_round(struct window window, int64_t now);

/* Cuts from the start of a rounded window a run of the widest buckets that fit there. */
struct window grains_cut(struct window *rest, enum grain *grain);

/*
 * The charts of a day and of a month would each read hundreds of buckets for every surrogate. So
 * `surrogate_bucket` also has minutes and hours in *bundles*, as wide as those charts' steps.
 */
struct bundle {
    int64_t number; /* it is stored as if it were this grain */
    int64_t width;  /* 0 if the grain has no bundles */
};

struct bundle grain_bundle(enum grain grain);
