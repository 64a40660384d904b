/* What each simulated cache implements. */
#pragma once

#include "common/policy/policy.h"
#include "controller/sim/input/trace.h"

struct cache_model {
    const char *name;

    /* The trace and the options outlive the cache. */
    void *(*create)(const struct trace *trace, const struct policy_options *options);

    /* Whether the trace's request at `position` is a hit. Positions only grow. */
    bool (*request)(void *cache, size_t position);

    void (*destroy)(void *cache);
};

/* Runs whichever policy of common/policy/ the options name. */
extern const struct cache_model cache_model_product;

extern const struct cache_model cache_model_s3_fifo;
extern const struct cache_model cache_model_gdsf;
extern const struct cache_model cache_model_belady;
