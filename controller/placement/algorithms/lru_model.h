/*
 * Che's approximation of the LRU cache that has a surrogate's space apart from its replicas. An
 * object with r requests is in it with probability 1 - exp(-r T), where the characteristic time T
 * is such that the expected bytes fill the cache.
 */
#pragma once

#include "controller/placement/layout.h"

struct placement_lru {
    int64_t bytes;
    double time;  /* T. INFINITY if all that is asked for fits */
    double price; /* requests x microseconds that its clients lose for each byte taken from it */
};

/* Given caches[j].bytes, sets the rest. A `time` left by an earlier call speeds it up. */
bool placement_lru_solve(const struct placement_layout *layout, struct placement_lru *caches,
                         struct error *error);

/* The probability that a request for an object without a replica here misses. */
double placement_lru_miss(const struct placement_lru *cache, int64_t size, double requests);
