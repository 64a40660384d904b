/* The values of --cache-dir: DIR or DIR=SIZE, one or several in each. */
#pragma once

#include "common/base/units.h"
#include "common/base/words.h"
#include "surrogated/cache/cache.h"

#define CACHE_LEAST_CAPACITY KIB
#define CACHE_MOST_CAPACITY (1024 * 1024 * GIB)

/* A zeroed one is empty. */
struct cache_folders {
    struct cache_folder items[CACHE_MAX_DISKS];
    size_t count;
};

/* A folder without a size gets `capacity`. Call cache_folders_free in either case. */
bool cache_folders_parse(const struct words *values, int64_t capacity,
                         struct cache_folders *folders, struct error *error);

int64_t cache_folders_capacity(const struct cache_folders *folders);
void cache_folders_free(struct cache_folders *folders);
