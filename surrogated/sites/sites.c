#include "surrogated/sites/sites.h"

#include <pthread.h>
#include <stdlib.h>
#include <xxhash.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/base/table.h"
#include "surrogated/runtime/loop.h"
#include "surrogated/runtime/references.h"

enum index_kind {
    BY_NAME,
    BY_HOST,
    BY_WILDCARD, /* by what follows the "*." */
    BY_ROUTING_HOST,

    /* These have some of the sites, by name. */
    WITH_HEALTH_CHECKS,
    USING_COUNTRY,
    TAKING_PLAIN_HTTP,
    INDEX_COUNT
};

struct generation {
    struct references references;
    struct site_index indexes[INDEX_COUNT];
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

static const struct site_index *index_of(const struct generation *generation, enum index_kind kind)
{
    static const struct site_index empty;
    return generation ? &generation->indexes[kind] : &empty;
}

static void release_generation(struct generation *generation)
{
    if (!generation || !references_drop(&generation->references))
        return;
    for (size_t i = 0; i < INDEX_COUNT; i++)
        site_index_free(&generation->indexes[i]);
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

/* ---- Changes ---- */

static bool has_health_checks(const struct site *site)
{
    for (size_t i = 0; site_pool(site, i); i++)
        if (site_pool(site, i)->health_path)
            return true;
    return false;
}

static bool takes_plain_http(const struct site *site)
{
    bool takes = !site->rule.redirect_https;
    for (size_t i = 0; i < site->path_count; i++)
        takes |= !site->path_rules[i].redirect_https;
    const json_t *rules = json_object_get(site->definition, "rules");
    for (size_t i = 0; i < json_array_size(rules); i++)
        takes |= json_is_false(json_object_get(json_array_get(rules, i), "redirect_https"));
    return takes;
}

static void edit_labels(struct site_index_edit edits[INDEX_COUNT], struct served_site *served)
{
    const struct site *site = &served->site;
    site_index_edit(&edits[BY_NAME], site->name, served);
    for (size_t i = 0; i < site->hosts.count; i++) {
        const char *host = site->hosts.items[i];
        if (strncmp(host, "*.", 2) == 0)
            site_index_edit(&edits[BY_WILDCARD], host + 2, served);
        else
            site_index_edit(&edits[BY_HOST], host, served);
    }
    if (site->routing_host)
        site_index_edit(&edits[BY_ROUTING_HOST], site->routing_host, served);
    if (has_health_checks(site))
        site_index_edit(&edits[WITH_HEALTH_CHECKS], site->name, served);
    if (site->uses_country)
        site_index_edit(&edits[USING_COUNTRY], site->name, served);
    if (takes_plain_http(site))
        site_index_edit(&edits[TAKING_PLAIN_HTTP], site->name, served);
}

/* Either may be NULL. */
struct replacement {
    struct served_site *earlier;
    struct served_site *later;
};

static bool compile(struct sites *sites, const char *name, const json_t *definition,
                    struct replacement *replacement, struct error *error)
{
    replacement->earlier = site_index_find(index_of(sites->present, BY_NAME), span_of(name));
    if (json_is_null(definition))
        return true;
    struct served_site *served = served_site_create(name, definition, replacement->earlier, error);
    if (!served)
        return false;
    served->account = site_counters_account(sites->site_counters, name);
    served->limiter = limiter_for(sites, served->account);
    replacement->later = served;
    return true;
}

static void begin_generation(struct sites *sites, const struct replacement *replacements,
                             size_t count)
{
    struct site_index_edit *edits = memory_zeroed(INDEX_COUNT, sizeof *edits);
    for (size_t i = 0; i < count; i++) {
        if (replacements[i].earlier) {
            replacements[i].earlier->is_replaced = true;
            edit_labels(edits, replacements[i].earlier);
        }
        if (replacements[i].later)
            edit_labels(edits, replacements[i].later);
    }
    struct generation *old = sites->present;
    struct generation *generation = memory_zeroed(1, sizeof *generation);
    for (enum index_kind kind = 0; kind < INDEX_COUNT; kind++)
        site_index_derive(&generation->indexes[kind], index_of(old, kind), &edits[kind]);
    free(edits);
    pthread_mutex_lock(&sites->lock);
    sites->present = generation;
    pthread_mutex_unlock(&sites->lock);
    release_generation(old);
}

bool sites_change(struct sites *sites, json_t *changes, struct error *error)
{
    struct replacement *replacements =
        memory_zeroed(json_object_size(changes) + 1, sizeof *replacements);
    size_t count = 0;
    bool are_valid = true;
    const char *name;
    json_t *definition;
    json_object_foreach (changes, name, definition)
        are_valid = are_valid && compile(sites, name, definition, &replacements[count++], error);
    if (are_valid)
        begin_generation(sites, replacements, count);
    for (size_t i = 0; i < count; i++)
        served_site_release(replacements[i].later);
    free(replacements);
    return are_valid;
}

static void note_removal(void *changes, const struct served_site *earlier,
                         const struct served_site *later)
{
    (void)later;
    json_object_set_new(changes, earlier->site.name, json_null());
}

bool sites_replace(struct sites *sites, const json_t *definitions, struct error *error)
{
    json_t *changes = json_object();
    site_index_compare(index_of(sites->present, BY_NAME), index_of(NULL, BY_NAME), note_removal,
                       changes);
    for (size_t i = 0; i < json_array_size(definitions); i++) {
        json_t *definition = json_array_get(definitions, i);
        json_object_set(changes, field_text(definition, "name"), definition);
    }
    bool are_valid = sites_change(sites, changes, error);
    json_decref(changes);
    return are_valid;
}

/* ---- Views ---- */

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

static const struct site_index *index_in(const struct site_view *view, enum index_kind kind)
{
    return index_of(view ? view->generation : NULL, kind);
}

const struct served_site *site_view_by_host(const struct site_view *view, struct span host)
{
    const struct site_index *indexes = view->generation->indexes;
    const struct served_site *site = site_index_find(&indexes[BY_HOST], host);
    for (struct span rest = host; !site && rest.length;) {
        site = site_index_find(&indexes[BY_ROUTING_HOST], rest);
        span_cut(&rest, '.');
        site = site ? site : site_index_find(&indexes[BY_WILDCARD], rest);
    }
    return site ? site : site_index_find(&indexes[BY_HOST], SPAN("*"));
}

const struct served_site *site_view_by_name(const struct site_view *view, struct span name)
{
    return site_index_find(index_in(view, BY_NAME), name);
}

const struct served_site *site_view_using_country(const struct site_view *view)
{
    return site_index_any(index_in(view, USING_COUNTRY));
}

bool site_view_is_https_only(const struct site_view *view)
{
    return index_in(view, BY_NAME)->count && !index_in(view, TAKING_PLAIN_HTTP)->count;
}

void site_view_compare(const struct site_view *earlier, const struct site_view *later,
                       site_change_visitor *visit, void *context)
{
    site_index_compare(index_in(earlier, BY_NAME), index_in(later, BY_NAME), visit, context);
}

struct origin_visit {
    origin_visitor *visit;
    void *context;
};

static void visit_checked(void *context, const struct served_site *earlier,
                          const struct served_site *later)
{
    (void)earlier;
    const struct origin_visit *origins = context;
    served_site_visit_checked(later, origins->visit, origins->context);
}

void site_view_visit_checked(const struct site_view *view, origin_visitor *visit, void *context)
{
    site_index_compare(index_in(NULL, WITH_HEALTH_CHECKS), index_in(view, WITH_HEALTH_CHECKS),
                       visit_checked, &(struct origin_visit){visit, context});
}
