#include "controller/push/prefetcher.h"

#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/base/log.h"
#include "controller/catalogue/download.h"
#include "controller/catalogue/sitemap.h"
#include "controller/catalogue/sizes.h"
#include "controller/core/locator.h"
#include "controller/core/site_lookup.h"
#include "controller/db/prefetches.h"
#include "controller/members/roster.h"
#include "controller/push/prefetches.h"

/* After the database failed, the queue is looked at again this late. */
#define LONGEST_IDLE (10 * SECOND)

/* So that a slow origin still shows progress, and a cancellation is noticed. */
#define SIZING_TURN MINUTE

enum {
    URLS_PER_TURN = 5000, /* so that reports get the writer's turn in between */
    SIZES_PER_TURN = 256
};

/* Each step is false if the work is not to go on. Then `error` is empty, or the database's. */
struct preparation {
    struct fleet *fleet;
    int64_t id;
    struct site site;
    json_t *sitemaps; /* those read and those to read; an index adds to them */
    size_t url_count;
    struct error error;
};

/* NULL if the prefetch has been cancelled or its site deleted, or the fleet is stopping. */
static struct transaction *begin_step(struct preparation *preparation)
{
    if (preparation->fleet->stopping)
        return NULL;
    struct transaction *transaction = db_write(preparation->fleet->db, SURVIVES_KILL);
    if (db_prefetch_is(transaction, preparation->id, PREFETCH_PREPARING))
        return transaction;
    db_finish(transaction, &preparation->error);
    return NULL;
}

static bool skip(struct preparation *preparation, const char *url, const char *reason)
{
    struct transaction *transaction = begin_step(preparation);
    if (transaction)
        db_skip_prefetch_object(transaction, preparation->id, url, reason);
    return transaction && db_finish(transaction, &preparation->error);
}

static bool add_urls(struct preparation *preparation, const json_t *urls)
{
    size_t next = 0;
    do {
        struct transaction *transaction = begin_step(preparation);
        if (!transaction)
            return false;
        for (size_t end = MIN(next + URLS_PER_TURN, json_array_size(urls)); next < end; next++)
            prefetches_add_url(transaction, preparation->id, &preparation->site,
                               json_string_value(json_array_get(urls, next)));
        if (!db_finish(transaction, &preparation->error))
            return false;
    } while (next < json_array_size(urls));
    return true;
}

static json_t *fetch_sitemap(struct preparation *preparation, const char *url, struct error *reason)
{
    struct buffer target = {0};
    struct buffer body = {0};
    bool fetched = locator_resolve(&preparation->site, url, &target, reason) &&
                   download_from_origin(preparation->fleet, &preparation->site, target.data,
                                        SITEMAP_MAX_SIZE, &body, reason);
    json_t *sitemap = fetched ? sitemap_parse(buffer_span(&body), reason) : NULL;
    buffer_free(&body);
    buffer_free(&target);
    return sitemap;
}

/* An index may name itself, or a sitemap that another one names. */
static bool admit(struct preparation *preparation, const json_t *sitemap, struct error *reason)
{
    size_t urls = json_array_size(json_object_get(sitemap, "paths"));
    if (preparation->url_count + urls > PREFETCH_MAX_URLS)
        return FAIL(reason, "a prefetch takes up to %d URLs from sitemaps", PREFETCH_MAX_URLS);
    preparation->url_count += urls;
    const json_t *named = json_object_get(sitemap, "sitemaps");
    for (size_t i = 0; i < json_array_size(named); i++) {
        json_t *url = json_array_get(named, i);
        if (field_lists(preparation->sitemaps, json_string_value(url)))
            continue;
        if (json_array_size(preparation->sitemaps) == PREFETCH_MAX_SITEMAPS)
            return FAIL(reason, "a prefetch reads only the first %d sitemaps",
                        PREFETCH_MAX_SITEMAPS);
        json_array_append(preparation->sitemaps, url);
    }
    return true;
}

/* A reason may quote the origin's bytes, cut anywhere, and JSON takes only UTF-8. */
static const char *in_ascii(struct error *reason)
{
    for (char *c = reason->message; *c; c++)
        if ((unsigned char)*c >= 0x80)
            *c = '?';
    return reason->message;
}

static bool read_sitemaps(struct preparation *preparation)
{
    bool going = true;
    for (size_t i = 0; going && i < json_array_size(preparation->sitemaps); i++) {
        const char *url = json_string_value(json_array_get(preparation->sitemaps, i));
        struct error reason;
        json_t *sitemap = fetch_sitemap(preparation, url, &reason);
        going = sitemap && admit(preparation, sitemap, &reason)
                    ? add_urls(preparation, json_object_get(sitemap, "paths"))
                    : skip(preparation, url, in_ascii(&reason));
        json_decref(sitemap);
    }
    return going;
}

/* What the turn left unanswered is asked for again, unless the origin answered nothing at all. */
static void store_sizes(struct transaction *transaction, int64_t id, struct sizes sizes)
{
    bool answered = false;
    for (size_t i = 0; i < sizes.count; i++)
        answered |= sizes.items[i].is_known || sizes.items[i].failure;
    for (size_t i = 0; i < sizes.count; i++) {
        const struct object_size *object = &sizes.items[i];
        struct error reason;
        error_set(&reason, "%s", object->failure ? object->failure : "no origin answered");
        if (object->is_known)
            db_size_prefetch_object(transaction, id, object->path, object->size, object->head_size);
        else if (object->failure || !answered)
            db_skip_prefetch_object(transaction, id, object->path, in_ascii(&reason));
    }
}

static bool ask_sizes(struct preparation *preparation)
{
    struct transaction *transaction = begin_step(preparation);
    if (transaction)
        db_forget_prefetch_sitemaps(transaction, preparation->id);
    while (transaction) {
        struct texts paths =
            db_unsized_prefetch_paths(transaction, preparation->id, SIZES_PER_TURN);
        bool committed = db_finish(transaction, &preparation->error);
        if (!committed || paths.count == 0) {
            rows_free(paths.items);
            return committed;
        }
        struct sizes sizes = sizes_try_origin(preparation->fleet, &preparation->site, paths,
                                              clock_steady() + SIZING_TURN);
        transaction = begin_step(preparation);
        if (transaction)
            store_sizes(transaction, preparation->id, sizes);
        sizes_free(&sizes);
        rows_free(paths.items);
    }
    return false;
}

/* An object that no client has asked for yet is among the first that a full cache evicts. */
static json_t *warn_of_full_caches(struct fleet *fleet, struct transaction *transaction,
                                   const struct prefetch_row *record)
{
    json_t *warnings = json_array();
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    struct part_rows parts = db_prefetch_parts(transaction, record->id);
    for (size_t i = 0; i < parts.count; i++) {
        const struct member *member = roster_find(&roster, parts.items[i].surrogate);
        if (!member)
            continue;
        int64_t pushed = member->status->static_bytes.value;
        int64_t vacant =
            member->status->capacity.value - pushed - member->status->dynamic_bytes.value;
        int64_t at_once = member->status->static_capacity.value - pushed;
        if (record->bytes > MAX(vacant, at_once))
            json_array_append_new(
                warnings,
                json_sprintf("%s has only %s free, so its later batches may evict the earlier ones",
                             member->name, units_format_size(MAX(vacant, 0)).text));
    }
    rows_free(parts.items);
    roster_free(&roster);
    return warnings;
}

static void hand_over(struct preparation *preparation)
{
    struct transaction *transaction = begin_step(preparation);
    if (!transaction)
        return;
    struct prefetch_row *record = db_prefetch(transaction, preparation->id);
    if (record && record->objects > 0) {
        json_t *warnings = warn_of_full_caches(preparation->fleet, transaction, record);
        db_begin_prefetch_push(transaction, preparation->id, warnings);
        json_decref(warnings);
    } else {
        prefetches_conclude(transaction, preparation->id);
    }
    rows_free(record);
    db_finish(transaction, &preparation->error);
}

/* False if there is none, or the database failed. A restart resumes one that was under way. */
static bool prepare_next(struct fleet *fleet)
{
    struct transaction *transaction = db_read(fleet->db);
    struct prefetch_job *job = db_oldest_prefetch(transaction, PREFETCH_PREPARING);
    struct preparation preparation = {
        .fleet = fleet,
        .id = job ? job->id : 0,
        .sitemaps = job ? job->sitemaps : NULL,
    };
    bool found = job && sites_load(transaction, job->site, &preparation.site, &(struct fault){0});
    if (db_finish(transaction, &preparation.error) && found && read_sitemaps(&preparation) &&
        ask_sizes(&preparation))
        hand_over(&preparation);
    if (found)
        site_free(&preparation.site);
    rows_free(job);
    if (*preparation.error.message)
        log_error("cannot prepare a prefetch: %s", preparation.error.message);
    return found && !*preparation.error.message;
}

void *prefetcher_main(void *context)
{
    struct fleet *fleet = context;
    while (!fleet->stopping)
        if (!prepare_next(fleet))
            fleet_await(fleet, &fleet->prefetch_queued, clock_steady() + LONGEST_IDLE);
    return NULL;
}
