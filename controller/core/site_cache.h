/*
 * Keeps a few sites compiled, the largest by preference. A site with long lists of CIDRs takes half
 * a second to load, which each purge would spend in the writer's turn.
 */
#pragma once

#include "common/site/site.h"
#include "controller/core/fault.h"
#include "controller/db/db.h"

struct cached_site {
    struct site site;
    char *stamp;  /* of its version; NULL if the slot is free */
    int64_t size; /* 0 if it is free */
};

/* A zeroed one is empty. It has no lock, so only the holder of the writer's turn may use it. */
struct site_cache {
    struct cached_site slots[8];
};

/* The site as the transaction sees it, until the next call; or NULL with the fault set. */
const struct site *site_cache_load(struct site_cache *cache, struct transaction *transaction,
                                   const char *name, struct fault *fault);

void site_cache_free(struct site_cache *cache);
