#include "controller/push/prefetches.h"

#include <inttypes.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "controller/core/fields.h"
#include "controller/core/locator.h"
#include "controller/core/site_lookup.h"
#include "controller/core/view.h"
#include "controller/db/prefetches.h"
#include "controller/members/roster.h"

enum {
    MAX_UNFINISHED = 16,
    RECORDS_KEPT = 100,
    FAILURES_SHOWN = 1000
};

void prefetches_add_url(struct transaction *transaction, int64_t id, const struct site *site,
                        const char *url)
{
    struct buffer target = {0};
    struct error reason;
    if (!locator_resolve(site, url, &target, &reason))
        db_skip_prefetch_object(transaction, id, url, reason.message);
    else if (site_rule(site, buffer_span(&target))->bypass)
        db_skip_prefetch_object(transaction, id, url, "its path bypasses the cache");
    else
        db_add_prefetch_object(transaction, id, target.data);
    buffer_free(&target);
}

/* The names that the request gives, or else those that are up. */
static json_t *choose_surrogates(struct fleet *fleet, struct transaction *transaction,
                                 json_t *named, struct fault *fault)
{
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    json_t *names = roster_require(&roster, named, fault) ? json_array() : NULL;
    for (size_t i = 0; names && i < roster.count; i++) {
        const struct member *member = &roster.members[i];
        if (json_is_array(named) ? field_lists(named, member->name) : !member->absent)
            json_array_append_new(names, json_string(member->name));
    }
    roster_free(&roster);
    if (!names || json_array_size(names) > 0)
        return names;
    fault_set(fault, FAULT_CONFLICT, "no surrogate is up; start one with --controller");
    json_decref(names);
    return NULL;
}

static bool check_request(const json_t *request, struct fault *fault)
{
    size_t paths = json_array_size(json_object_get(request, "paths"));
    size_t sitemaps = json_array_size(json_object_get(request, "sitemaps"));
    if (paths + sitemaps == 0)
        return REFUSE(fault, FAULT_INVALID, "paths: is missing or empty, and so is sitemaps");
    if (paths > PREFETCH_MAX_URLS)
        return REFUSE(fault, FAULT_INVALID, "paths: has more than %d", PREFETCH_MAX_URLS);
    return sitemaps <= PREFETCH_MAX_SITEMAPS ||
           REFUSE(fault, FAULT_INVALID, "sitemaps: has more than %d", PREFETCH_MAX_SITEMAPS);
}

/* Returns its id, or 0 with the fault set. */
static int64_t store(struct fleet *fleet, struct transaction *transaction, const struct site *site,
                     const json_t *request, struct fault *fault)
{
    if (db_unfinished_prefetches(transaction) >= MAX_UNFINISHED) {
        fault_set(fault, FAULT_BUSY, "%d prefetches are under way; ask again when one is done",
                  MAX_UNFINISHED);
        return 0;
    }
    json_t *names =
        choose_surrogates(fleet, transaction, json_object_get(request, "surrogates"), fault);
    if (!names)
        return 0;
    int64_t id = db_add_prefetch(transaction, site->name, json_object_get(request, "sitemaps"),
                                 names, clock_wall());
    json_decref(names);
    const json_t *paths = json_object_get(request, "paths");
    for (size_t i = 0; i < json_array_size(paths); i++)
        prefetches_add_url(transaction, id, site, json_string_value(json_array_get(paths, i)));
    return id;
}

json_t *prefetches_request(struct fleet *fleet, const json_t *request, struct fault *fault)
{
    if (!check_request(request, fault))
        return NULL;
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    struct site site;
    int64_t id = 0;
    if (sites_load(transaction, field_text(request, "site"), &site, fault)) {
        id = store(fleet, transaction, &site, request, fault);
        site_free(&site);
    }
    if (!(id ? db_finish(transaction, &fault->error) : fleet_abandon(transaction, fault)))
        return NULL;
    fleet_announce(fleet, &fleet->prefetch_queued);
    return json_pack("{sI}", "id", (json_int_t)id);
}

json_t *prefetches_list(struct fleet *fleet, struct page page, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    return fleet_finish_read(transaction, db_prefetches(transaction, page), fault);
}

static json_t *find(struct transaction *transaction, int64_t id, struct fault *fault)
{
    json_t *record = db_prefetch(transaction, id);
    if (!record)
        fault_set(fault, FAULT_ABSENT, "there is no prefetch %" PRId64, id);
    return record;
}

json_t *prefetches_show(struct fleet *fleet, int64_t id, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    json_t *record = find(transaction, id, fault);
    if (record)
        json_object_set_new(record, "failures",
                            db_prefetch_failures(transaction, id, FAILURES_SHOWN));
    return fleet_finish_read(transaction, record, fault);
}

bool prefetches_cancel(struct fleet *fleet, int64_t id, struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    json_t *record = find(transaction, id, fault);
    bool pushing = db_prefetch_is(transaction, id, "pushing");
    bool under_way =
        record && (pushing || db_prefetch_is(transaction, id, "preparing") ||
                   REFUSE(fault, FAULT_CONFLICT, "prefetch %" PRId64 " has ended: its state is %s",
                          id, field_text(record, "state")));
    json_decref(record);
    if (!under_way)
        return fleet_abandon(transaction, fault);
    db_end_prefetch(transaction, id, "cancelled", NULL, RECORDS_KEPT);
    if (pushing)
        manifest_renew(transaction);
    return fleet_publish(fleet, transaction, &fault->error);
}

/* The caller owns the text. */
static json_t *explain_failure(struct transaction *transaction, int64_t id)
{
    json_t *failures = db_prefetch_failures(transaction, id, 1);
    const json_t *first = json_array_get(failures, 0);
    json_t *text = first ? json_sprintf("nothing was fetched; %s: %s", field_text(first, "path"),
                                        field_text(first, "reason"))
                         : json_string("the sitemap names no URL");
    json_decref(failures);
    return text;
}

void prefetches_conclude(struct transaction *transaction, int64_t id)
{
    json_t *record = db_prefetch(transaction, id);
    const json_t *parts = json_object_get(record, "surrogates");
    int64_t fetched = 0;
    int64_t failures = field_integer(record, "skipped");
    for (size_t i = 0; i < json_array_size(parts); i++) {
        fetched += field_integer(json_array_get(parts, i), "fetched");
        failures += field_integer(json_array_get(parts, i), "failed");
    }
    json_t *error = fetched ? NULL : explain_failure(transaction, id);
    db_end_prefetch(transaction, id, fetched ? "complete" : "failed", json_string_value(error),
                    RECORDS_KEPT);
    log_info("prefetch %" PRId64 " has ended; copies fetched: %" PRId64 ", failures: %" PRId64, id,
             fetched, failures);
    json_decref(error);
    json_decref(record);
}
