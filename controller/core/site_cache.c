#include "controller/core/site_cache.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "controller/core/site_lookup.h"
#include "controller/db/site_versions.h"

static void vacate(struct cached_site *slot)
{
    if (slot->stamp)
        site_free(&slot->site);
    free(slot->stamp);
    *slot = (struct cached_site){0};
}

static bool is_current(const struct cached_site *slot, struct transaction *transaction)
{
    struct version_row *row = slot->stamp ? db_current_version(transaction, slot->site.name) : NULL;
    bool is_same = row && strcmp(row->stamp, slot->stamp) == 0;
    rows_free(row);
    return is_same;
}

/* Drops the sites that have changed, and returns a free slot. */
static struct cached_site *make_room(struct site_cache *cache, struct transaction *transaction)
{
    struct cached_site *smallest = cache->slots;
    for (size_t i = 0; i < COUNT_OF(cache->slots); i++) {
        if (!is_current(&cache->slots[i], transaction))
            vacate(&cache->slots[i]);
        if (cache->slots[i].size < smallest->size)
            smallest = &cache->slots[i];
    }
    vacate(smallest);
    return smallest;
}

const struct site *site_cache_load(struct site_cache *cache, struct transaction *transaction,
                                   const char *name, struct fault *fault)
{
    for (size_t i = 0; i < COUNT_OF(cache->slots); i++) {
        const struct cached_site *slot = &cache->slots[i];
        if (slot->stamp && strcmp(slot->site.name, name) == 0 && is_current(slot, transaction))
            return &slot->site;
    }
    struct cached_site *slot = make_room(cache, transaction);
    if (!sites_load(transaction, name, &slot->site, fault))
        return NULL;
    struct version_row *row = db_current_version(transaction, name);
    slot->stamp = memory_copy_text(row ? row->stamp : "");
    slot->size = row ? row->size : 0;
    rows_free(row);
    return &slot->site;
}

void site_cache_free(struct site_cache *cache)
{
    for (size_t i = 0; i < COUNT_OF(cache->slots); i++)
        vacate(&cache->slots[i]);
}
