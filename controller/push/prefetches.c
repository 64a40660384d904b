#include "controller/push/prefetches.h"
#include "common/plan/push_request.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/timestamp.h"
#include "controller/core/locator.h"
#include "controller/core/site_lookup.h"
#include "controller/core/view.h"
#include "controller/db/prefetches.h"
#include "controller/members/roster.h"

enum {
    MAX_UNFINISHED = 16,
    MAX_UNFINISHED_OF_TENANT = 2,
    RECORDS_KEPT = 100,
    FAILURES_SHOWN = 1000
};

void prefetches_add_url(struct transaction *transaction, int64_t id, const struct site *site,
                        const char *url)
{
    struct buffer target = {0};
    struct error reason;
    if (!locator_check_single(url, &reason) || !locator_resolve(site, url, &target, &reason))
        db_skip_prefetch_object(transaction, id, url, reason.message);
    else if (push_judge(site, buffer_span(&target)) == PUSH_USELESS)
        db_skip_prefetch_object(transaction, id, url, "its path bypasses the cache");
    else
        db_add_prefetch_object(transaction, id, target.data);
    buffer_free(&target);
}

/* The names that the request gives, or else those that are up. */
static bool choose_surrogates(struct fleet *fleet, struct transaction *transaction,
                              const json_t *named, struct words *names, struct fault *fault)
{
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    bool are_members = roster_require(&roster, named, fault);
    for (size_t i = 0; are_members && i < roster.count; i++) {
        const struct member *member = &roster.members[i];
        if (json_is_array(named) ? field_lists(named, member->name) : !member->absent)
            words_add(names, member->name);
    }
    roster_free(&roster);
    return are_members &&
           (names->count > 0 ||
            REFUSE(fault, FAULT_CONFLICT, "no surrogate is up; start one with --controller"));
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

static bool check_turn(struct transaction *transaction, const char *tenant, int most,
                       struct fault *fault)
{
    return db_unfinished_prefetches(transaction, tenant) < most ||
           REFUSE(fault, FAULT_BUSY, "%d prefetches%s are under way; ask again when one is done",
                  most, tenant ? " of this token's sites" : "");
}

/* Returns its id, or 0 with the fault set. */
static int64_t store(struct fleet *fleet, struct transaction *transaction, const struct site *site,
                     const json_t *request, struct fault *fault)
{
    if (!check_turn(transaction, NULL, MAX_UNFINISHED, fault))
        return 0;
    struct words names = {0};
    if (!choose_surrogates(fleet, transaction, json_object_get(request, "surrogates"), &names,
                           fault))
        return 0;
    int64_t id = db_add_prefetch(transaction, site->name, json_object_get(request, "sitemaps"),
                                 &names, clock_wall());
    words_free(&names);
    const json_t *paths = json_object_get(request, "paths");
    for (size_t i = 0; i < json_array_size(paths); i++)
        prefetches_add_url(transaction, id, site, json_string_value(json_array_get(paths, i)));
    return id;
}

json_t *prefetches_request(struct fleet *fleet, const struct caller *caller, const json_t *request,
                           struct fault *fault)
{
    if (!check_request(request, fault))
        return NULL;
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    struct site site;
    int64_t id = 0;
    const char *tenant = caller_tenant(caller);
    if ((!tenant || check_turn(transaction, tenant, MAX_UNFINISHED_OF_TENANT, fault)) &&
        sites_load(transaction, field_text(request, "site"), &site, fault)) {
        id = store(fleet, transaction, &site, request, fault);
        site_free(&site);
    }
    if (!(id ? db_finish(transaction, &fault->error) : fleet_abandon(transaction, fault)))
        return NULL;
    fleet_announce(fleet, &fleet->prefetch_queued);
    json_t *warnings = json_array();
    const json_t *paths = json_object_get(request, "paths");
    for (size_t i = 0; i < json_array_size(paths); i++)
        locator_warn(warnings, json_string_value(json_array_get(paths, i)));
    return locator_add_warnings(json_pack("{sI}", "id", (json_int_t)id), warnings);
}

static json_t *list_parts(struct transaction *transaction, const struct prefetch_row *record)
{
    struct part_rows parts = db_prefetch_parts(transaction, record->id);
    json_t *list = json_array();
    for (size_t i = 0; i < parts.count; i++) {
        const struct part_row *part = &parts.items[i];
        json_int_t pending = record->objects - part->fetched - part->failed;
        json_array_append_new(list, json_pack("{ss sI sI sI}", "name", part->surrogate, "fetched",
                                              (json_int_t)part->fetched, "failed",
                                              (json_int_t)part->failed, "pending", pending));
    }
    rows_free(parts.items);
    return list;
}

static json_t *describe(struct transaction *transaction, const struct prefetch_row *record)
{
    // clang-format off
    return json_pack("{sI ss ss ss sI sI sO sI sI so ss*}",
        "id", (json_int_t)record->id,
        "site", record->site,
        "state", prefetch_state_names[record->state],
        "created", timestamp_format(record->created).text,
        "objects", (json_int_t)record->objects,
        "bytes", (json_int_t)record->bytes,
        "warnings", record->warnings,
        "unsized", (json_int_t)record->unsized,
        "skipped", (json_int_t)record->skipped,
        "surrogates", list_parts(transaction, record),
        "error", record->error);
    // clang-format on
}

json_t *prefetches_list(struct fleet *fleet, struct page page, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    struct prefetch_rows records = db_prefetches(transaction, page);
    json_t *list = json_array();
    for (size_t i = 0; i < records.count; i++)
        json_array_append_new(list, describe(transaction, &records.items[i]));
    rows_free(records.items);
    return fleet_finish_read(transaction, list, fault);
}

static struct prefetch_row *find(struct transaction *transaction, const struct caller *caller,
                                 int64_t id, struct fault *fault)
{
    struct prefetch_row *record = db_prefetch(transaction, id);
    if (record && caller_reaches(caller, record->site))
        return record;
    rows_free(record);
    fault_set(fault, FAULT_ABSENT, "there is no prefetch %" PRId64, id);
    return NULL;
}

static json_t *list_failures(struct transaction *transaction, int64_t id)
{
    struct failure_rows failures = db_prefetch_failures(transaction, id, FAILURES_SHOWN);
    json_t *list = json_array();
    for (size_t i = 0; i < failures.count; i++) {
        const struct failure_row *failure = &failures.items[i];
        json_array_append_new(list, json_pack("{ss? ss ss}", "surrogate", failure->surrogate,
                                              "path", failure->path, "reason", failure->reason));
    }
    rows_free(failures.items);
    return list;
}

json_t *prefetches_show(struct fleet *fleet, const struct caller *caller, int64_t id,
                        struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    struct prefetch_row *record = find(transaction, caller, id, fault);
    json_t *view = record ? describe(transaction, record) : NULL;
    if (view)
        json_object_set_new(view, "failures", list_failures(transaction, id));
    rows_free(record);
    return fleet_finish_read(transaction, view, fault);
}

bool prefetches_cancel(struct fleet *fleet, const struct caller *caller, int64_t id,
                       struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    struct prefetch_row *record = find(transaction, caller, id, fault);
    bool pushing = record && record->state == PREFETCH_PUSHING;
    bool under_way =
        record && (pushing || record->state == PREFETCH_PREPARING ||
                   REFUSE(fault, FAULT_CONFLICT, "prefetch %" PRId64 " has ended: its state is %s",
                          id, prefetch_state_names[record->state]));
    rows_free(record);
    if (!under_way)
        return fleet_abandon(transaction, fault);
    db_end_prefetch(transaction, id, PREFETCH_CANCELLED, NULL, RECORDS_KEPT);
    if (pushing)
        manifest_renew(transaction);
    return fleet_publish(fleet, transaction, &fault->error);
}

/* The caller frees the text. */
static char *explain_failure(struct transaction *transaction, int64_t id)
{
    struct failure_row *first = db_prefetch_failures(transaction, id, 1).items;
    char *text = first ? memory_format("nothing was fetched; %s: %s", first->path, first->reason)
                       : memory_copy_text("the sitemap names no URL");
    rows_free(first);
    return text;
}

void prefetches_conclude(struct transaction *transaction, int64_t id)
{
    struct prefetch_row *record = db_prefetch(transaction, id);
    struct part_rows parts = db_prefetch_parts(transaction, id);
    int64_t fetched = 0;
    int64_t failures = record ? record->skipped : 0;
    for (size_t i = 0; i < parts.count; i++) {
        fetched += parts.items[i].fetched;
        failures += parts.items[i].failed;
    }
    char *error = fetched ? NULL : explain_failure(transaction, id);
    db_end_prefetch(transaction, id, fetched ? PREFETCH_COMPLETE : PREFETCH_FAILED, error,
                    RECORDS_KEPT);
    log_info("prefetch %" PRId64 " has ended; copies fetched: %" PRId64 ", failures: %" PRId64, id,
             fetched, failures);
    free(error);
    rows_free(parts.items);
    rows_free(record);
}
