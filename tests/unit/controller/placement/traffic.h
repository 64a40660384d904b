/*
 * A small fleet with random traffic, run interval by interval through steady_place. It stands in
 * for the database: counts decay, an object is known from its first request, and the catalogue is
 * in order of recent demand, so indices change all the time.
 */
#pragma once

#include "controller/placement/steady.h"

enum {
    TRAFFIC_SURROGATES = 5, /* the last takes no part until surrogate_count says so */
    TRAFFIC_OBJECTS = 100,
    TRAFFIC_HALF_LIFE = 6 /* intervals, as with the default settings */
};

struct traffic_kind {
    const char *algorithm;
    double skew;     /* Zipf's exponent */
    double requests; /* at each surrogate in each interval, on average */
    uint64_t seed;   /* an odd one gives objects of many sizes */
};

struct traffic_layout {
    bool holds[TRAFFIC_OBJECTS][TRAFFIC_SURROGATES];
};

struct traffic {
    /* The truth, which a test may change between intervals. */
    size_t surrogate_count;
    double rates[TRAFFIC_OBJECTS][TRAFFIC_SURROGATES];
    int64_t rtt[TRAFFIC_SURROGATES][TRAFFIC_SURROGATES];
    int64_t origin_rtt[TRAFFIC_SURROGATES];
    int64_t sizes[TRAFFIC_OBJECTS];

    struct traffic_kind kind;
    uint64_t chance;
    double counts[TRAFFIC_OBJECTS][TRAFFIC_SURROGATES];
    struct traffic_layout layout;
    struct steady_terms terms;
    struct steady_memory memory;
};

void traffic_start(struct traffic *traffic, struct traffic_kind kind);
void traffic_free(struct traffic *traffic);

/*
 * Draws an interval's requests and RTTs, and places. Returns whether the layout changed, other than
 * by giving free room to an object that had never been asked for.
 */
bool traffic_step(struct traffic *traffic);

/* By the true rates and RTTs: the present layout's cost, and that of the algorithm's own. */
double traffic_cost_ms(const struct traffic *traffic);
double traffic_fresh_cost_ms(const struct traffic *traffic);
