#include "surrogated/sites/sites.h"

#include <pthread.h>
#include <stdlib.h>
#include <xxhash.h>

#include "common/base/memory.h"
#include "common/base/table.h"
#include "surrogated/runtime/loop.h"
#include "surrogated/runtime/references.h"

struct label {
    struct table_link link;
    struct span text;
    const struct served_site *site;
};

struct generation {
    struct references references;
    struct table by_host;
    struct table by_wildcard; /* by what follows the "*." */
    struct table by_routing_host;
    struct table by_name;
    size_t count;
    struct served_site sites[];
};

struct site_view {
    struct generation *generation;
    size_t users;
};

struct named_limiter {
    struct table_link link;
    const struct account *account; /* which stands for the name */
    struct origin_limiter *limiter;
};

struct sites {
    struct table limiters;
    struct site_counters *site_counters;
    pthread_mutex_t lock; /* keeps `present` alive while a loop takes a reference */
    struct generation *_Atomic present;
    size_t loop_count;
    struct site_view *views[];
};

static void add_label(struct table *table, const char *text, const struct served_site *site)
{
    struct label *label = memory_allocate(sizeof *label);
    *label = (struct label){.text = span_of(text), .site = site};
    table_insert(table, &label->link, XXH3_64bits(text, label->text.length));
}

static const struct served_site *find_label(const struct table *table, struct span text)
{
    if (!table->count)
        return NULL;
    for (struct table_link *link = table_find(table, XXH3_64bits(text.data, text.length)); link;
         link = table_find_next(link)) {
        const struct label *label = CONTAINER_OF(link, struct label, link);
        if (span_equal(label->text, text))
            return label->site;
    }
    return NULL;
}

static void free_label(struct table_link *link)
{
    free(CONTAINER_OF(link, struct label, link));
}

static void release_generation(struct generation *generation)
{
    if (!generation || !references_drop(&generation->references))
        return;
    table_free(&generation->by_host, free_label);
    table_free(&generation->by_wildcard, free_label);
    table_free(&generation->by_name, free_label);
    table_free(&generation->by_routing_host, free_label);
    for (size_t i = 0; i < generation->count; i++) {
        for (size_t j = 0; site_pool(&generation->sites[i].site, j); j++)
            balancer_free(&generation->sites[i].balancers[j]);
        free(generation->sites[i].balancers);
        site_free(&generation->sites[i].site);
    }
    free(generation);
}

struct sites *sites_create(struct site_counters *site_counters, size_t loop_count)
{
    struct sites *sites = memory_zeroed(1, sizeof *sites + loop_count * sizeof(struct site_view *));
    sites->site_counters = site_counters;
    sites->loop_count = loop_count;
    pthread_mutex_init(&sites->lock, NULL);
    return sites;
}

static void free_limiter(struct table_link *link)
{
    struct named_limiter *named = CONTAINER_OF(link, struct named_limiter, link);
    origin_limiter_free(named->limiter);
    free(named);
}

void sites_free(struct sites *sites)
{
    for (size_t i = 0; i < sites->loop_count; i++)
        site_view_release(sites->views[i]);
    release_generation(sites->present);
    table_free(&sites->limiters, free_limiter);
    pthread_mutex_destroy(&sites->lock);
    free(sites);
}

static struct origin_limiter *limiter_for(struct sites *sites, const struct account *account)
{
    uint64_t hash = XXH3_64bits(&(uintptr_t){(uintptr_t)account}, sizeof(uintptr_t));
    for (struct table_link *link = table_find(&sites->limiters, hash); link;
         link = table_find_next(link)) {
        const struct named_limiter *named = CONTAINER_OF(link, struct named_limiter, link);
        if (named->account == account)
            return named->limiter;
    }
    struct named_limiter *named = memory_allocate(sizeof *named);
    *named = (struct named_limiter){.account = account, .limiter = origin_limiter_create()};
    table_insert(&sites->limiters, &named->link, hash);
    return named->limiter;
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

static void add_balancers(struct served_site *served, const struct generation *old)
{
    const struct site *site = &served->site;
    const struct served_site *before = old ? find_label(&old->by_name, span_of(site->name)) : NULL;
    served->balancers = memory_zeroed(1 + site->pools.count, sizeof *served->balancers);
    const struct origin_pool *pool;
    for (size_t i = 0; (pool = site_pool(site, i)); i++)
        balancer_init(&served->balancers[i], pool, served_site_find_balancer(before, pool->name));
}

static bool add_site(struct sites *sites, struct generation *generation, const json_t *definition,
                     struct error *error)
{
    const char *name = json_string_value(json_object_get(definition, "name"));
    if (!name)
        return FAIL(error, "a site has no name");
    struct served_site *served = &generation->sites[generation->count];
    if (!site_from_json(&served->site, name, definition, error)) {
        error_prefix(error, "site %s", name);
        return false;
    }
    generation->count++;
    served->account = site_counters_account(sites->site_counters, name);
    served->limiter = limiter_for(sites, served->account);
    add_balancers(served, sites->present);
    add_label(&generation->by_name, served->site.name, served);
    for (size_t i = 0; i < served->site.hosts.count; i++) {
        const char *host = served->site.hosts.items[i];
        if (strncmp(host, "*.", 2) == 0)
            add_label(&generation->by_wildcard, host + 2, served);
        else
            add_label(&generation->by_host, host, served);
    }
    if (served->site.routing_host)
        add_label(&generation->by_routing_host, served->site.routing_host, served);
    return true;
}

bool sites_replace(struct sites *sites, const json_t *definitions, struct error *error)
{
    size_t count = json_array_size(definitions);
    struct generation *generation =
        memory_zeroed(1, sizeof *generation + count * sizeof(struct served_site));
    for (size_t i = 0; i < count; i++) {
        if (!add_site(sites, generation, json_array_get(definitions, i), error)) {
            release_generation(generation);
            return false;
        }
    }
    pthread_mutex_lock(&sites->lock);
    struct generation *old = sites->present;
    sites->present = generation;
    pthread_mutex_unlock(&sites->lock);
    release_generation(old);
    return true;
}

struct site_view *sites_view(struct sites *sites)
{
    struct site_view **view = &sites->views[loop_index()];
    if (!sites->present)
        return NULL;
    if (!*view || (*view)->generation != sites->present) {
        site_view_release(*view);
        *view = memory_allocate(sizeof **view);
        pthread_mutex_lock(&sites->lock);
        **view = (struct site_view){.generation = sites->present, .users = 1};
        references_add(&(*view)->generation->references);
        pthread_mutex_unlock(&sites->lock);
    }
    return site_view_retain(*view);
}

struct site_view *site_view_retain(struct site_view *view)
{
    view->users++;
    return view;
}

void site_view_release(struct site_view *view)
{
    if (view && --view->users == 0) {
        release_generation(view->generation);
        free(view);
    }
}

const struct served_site *site_view_by_host(const struct site_view *view, struct span host)
{
    const struct served_site *site = find_label(&view->generation->by_host, host);
    for (struct span rest = host; !site && rest.length;) {
        site = find_label(&view->generation->by_routing_host, rest);
        span_cut(&rest, '.');
        site = site ? site : find_label(&view->generation->by_wildcard, rest);
    }
    return site ? site : find_label(&view->generation->by_host, SPAN("*"));
}

const struct served_site *site_view_by_name(const struct site_view *view, struct span name)
{
    return find_label(&view->generation->by_name, name);
}

const struct served_site *site_view_at(const struct site_view *view, size_t index)
{
    return index < view->generation->count ? &view->generation->sites[index] : NULL;
}

void site_view_visit_checked(const struct site_view *view, origin_visitor *visit, void *context)
{
    const struct served_site *served;
    const struct origin_pool *pool;
    for (size_t i = 0; view && (served = site_view_at(view, i)); i++)
        for (size_t j = 0; (pool = site_pool(&served->site, j)); j++)
            for (size_t k = 0; pool->health_path && k < pool->origins.count; k++)
                visit(context, &served->site, pool, &pool->origins.items[k],
                      served->balancers[j].states[k]);
}
