/* A site as objects with sizes and links between them. A zeroed one is empty. */
#pragma once

#include "common/base/error.h"
#include "controller/sim/graph.h"
#include "controller/sim/input/inventory.h"
#include "controller/sim/input/observer.h"

struct pages {
    struct inventory inventory;
    struct graph links;
};

enum pages_sizes {
    PAGES_LOG_T,
    PAGES_LOGNORMAL,
    PAGES_EQUAL
};

struct pages_recipe {
    size_t count;
    size_t links; /* tried for each page, on average */
    enum pages_sizes sizes;
    int64_t median_size;
    int64_t largest_size;
    uint64_t seed;
};

void pages_make(struct pages *pages, const struct pages_recipe *recipe);

/* A table of path and size, and perhaps links: paths with spaces between them. */
bool pages_read(struct pages *pages, const char *path, const struct observer *observer,
                struct error *error);

void pages_free(struct pages *pages);
