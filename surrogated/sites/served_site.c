#include "surrogated/sites/served_site.h"

#include <stdlib.h>

#include "common/base/memory.h"

struct served_site *served_site_create(const char *name, const json_t *definition,
                                       const struct served_site *earlier, struct error *error)
{
    struct served_site *served = memory_zeroed(1, sizeof *served);
    if (!site_from_json(&served->site, name, definition, error)) {
        error_prefix(error, "site %s", name);
        free(served);
        return NULL;
    }
    served->balancers = memory_zeroed(1 + served->site.pools.count, sizeof *served->balancers);
    const struct origin_pool *pool;
    for (size_t i = 0; (pool = site_pool(&served->site, i)); i++)
        balancer_init(&served->balancers[i], pool, served_site_find_balancer(earlier, pool->name));
    return served;
}

void served_site_release(struct served_site *served)
{
    if (!served || !references_drop(&served->references))
        return;
    for (size_t i = 0; site_pool(&served->site, i); i++)
        balancer_free(&served->balancers[i]);
    free(served->balancers);
    site_free(&served->site);
    free(served);
}

const struct balancer *served_site_find_balancer(const struct served_site *served, const char *pool)
{
    for (size_t i = 0; served && site_pool(&served->site, i); i++) {
        const char *name = site_pool(&served->site, i)->name;
        if (name && pool ? strcmp(name, pool) == 0 : name == pool)
            return &served->balancers[i];
    }
    return NULL;
}

void served_site_visit_checked(const struct served_site *served, origin_visitor *visit,
                               void *context)
{
    const struct origin_pool *pool;
    for (size_t i = 0; served && (pool = site_pool(&served->site, i)); i++)
        for (size_t j = 0; pool->health_path && j < pool->origins.count; j++)
            visit(context, &served->site, pool, &pool->origins.items[j],
                  served->balancers[i].states[j]);
}
