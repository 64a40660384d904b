#include "controller/purge/purges.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/json_fields.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/timestamp.h"
#include "controller/core/locator.h"
#include "controller/core/site_cache.h"
#include "controller/db/purges.h"
#include "controller/members/enrolment.h"
#include "controller/purge/leases.h"
#include "controller/purge/purge_order.h"

#define CAUSE_RESTORE "restore"
#define RELAY_WAIT SECOND

enum {
    ALWAYS_KEPT = 10000,
    MOST_KEPT = 100000,
    NUMBERS_SKIPPED_BY_RESTORE = 1000000,
};

/* ---- Making them ---- */

/* Returns its number. */
static int64_t add(struct transaction *transaction, const char *site, const char *cause,
                   const json_t *request, const json_t *order)
{
    struct purge_entry entry = {db_last_purge(transaction) + 1, site, cause, request, order};
    db_add_purge(transaction, &entry, clock_wall());
    return entry.number;
}

/* Returns its number, or 0 with the fault set. */
static int64_t add_requested(struct fleet *fleet, struct transaction *transaction, const char *name,
                             const char *cause, const json_t *request, struct fault *fault)
{
    const struct site *site = site_cache_load(fleet->site_cache, transaction, name, fault);
    if (!site)
        return 0;
    json_t *order = purge_order_make(site, request, &fault->error);
    int64_t number = order ? add(transaction, name, cause, request, order) : 0;
    if (!order)
        fault->kind = FAULT_INVALID;
    json_decref(order);
    return number;
}

bool purges_publish(struct fleet *fleet, struct transaction *transaction, struct error *error)
{
    int64_t last = db_last_purge(transaction);
    bool committed = db_commit(transaction, error);
    if (committed)
        fleet_note_last_purge(fleet, last);
    db_end(transaction);
    return committed;
}

/* Makes the purge and undoes it, so that it is refused for just the same reasons. */
static json_t *try_request(struct fleet *fleet, const json_t *request, struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_KILL);
    bool is_valid =
        add_requested(fleet, transaction, field_text(request, "site"), "request", request, fault) &&
        db_check(transaction, &fault->error);
    fleet_abandon(transaction, fault);
    return is_valid ? json_pack("{so}", "warnings", purge_order_warnings(request)) : NULL;
}

static json_t *make_request(struct fleet *fleet, const json_t *request, struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    int64_t number =
        add_requested(fleet, transaction, field_text(request, "site"), "request", request, fault);
    bool made = number ? purges_publish(fleet, transaction, &fault->error)
                       : fleet_abandon(transaction, fault);
    return made ? locator_add_warnings(json_pack("{sI}", "id", (json_int_t)number),
                                       purge_order_warnings(request))
                : NULL;
}

json_t *purges_request(struct fleet *fleet, const json_t *request, struct fault *fault)
{
    json_t *record = json_copy((json_t *)request);
    json_object_del(record, "dry_run");
    json_t *receipt =
        (field_is_true(request, "dry_run") ? try_request : make_request)(fleet, record, fault);
    json_decref(record);
    return receipt;
}

/* Its texts are targets as they stand in keys. A site that is gone was purged whole when it went.
 */
static void add_relayed(struct fleet *fleet, struct transaction *transaction, const char *name,
                        const char *surrogate, json_t *request, bool is_soft)
{
    const struct site *site =
        site_cache_load(fleet->site_cache, transaction, name, &(struct fault){0});
    if (!site)
        return;
    char *cause = memory_format("PURGE at %s", surrogate);
    json_t *order = purge_order_of_targets(site, request, is_soft);
    json_object_set_new(request, "soft", json_boolean(is_soft));
    add(transaction, name, cause, request, order);
    json_decref(order);
    free(cause);
}

static json_t *member_or_new(json_t *object, const char *key, json_t *(*make)(void))
{
    if (!json_object_get(object, key))
        json_object_set_new(object, key, make());
    return json_object_get(object, key);
}

/* The paths and tags of one site and force make one purge. Each prefix makes its own. */
static void add_all_relayed(struct fleet *fleet, struct transaction *transaction,
                            const char *surrogate, const json_t *list, bool is_soft)
{
    json_t *requests = json_object();
    for (size_t i = 0; i < json_array_size(list); i++) {
        json_t *item = json_array_get(list, i);
        const char *site = field_text(item, "site");
        json_t *tags = json_object_get(item, "tags");
        if (field_is_true(item, "soft") != is_soft)
            continue;
        if (field_is_set(item, "path")) {
            json_t *request = member_or_new(requests, site, json_object);
            json_array_append(member_or_new(request, "paths", json_array),
                              json_object_get(item, "path"));
        } else if (json_array_size(tags)) {
            json_t *request = member_or_new(requests, site, json_object);
            json_array_extend(member_or_new(request, "tags", json_array), tags);
        } else {
            json_t *request = json_pack("{ss}", "prefix", field_text(item, "prefix"));
            add_relayed(fleet, transaction, site, surrogate, request, is_soft);
            json_decref(request);
        }
    }
    const char *site;
    json_t *request;
    json_object_foreach (requests, site, request)
        add_relayed(fleet, transaction, site, surrogate, request, is_soft);
    json_decref(requests);
}

json_t *purges_relay(struct fleet *fleet, const struct caller *surrogate, const json_t *list,
                     struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    if (!enrolment_require(transaction, surrogate, fault)) {
        fleet_abandon(transaction, fault);
        return NULL;
    }
    add_all_relayed(fleet, transaction, surrogate->surrogate, list, false);
    add_all_relayed(fleet, transaction, surrogate->surrogate, list, true);
    int64_t last = db_last_purge(transaction);
    if (!purges_publish(fleet, transaction, &fault->error))
        return NULL;
    leases_await(fleet, last, clock_steady() + RELAY_WAIT);
    return json_pack("{sI}", "number", (json_int_t)last);
}

void purges_add_for_site(struct transaction *transaction, const char *site)
{
    json_t *request = json_pack("{ss}", "prefix", "/");
    json_t *order = json_pack("{ss s[s]}", "force", "hard", "prefixes", "");
    add(transaction, site, "site deleted", request, order);
    json_decref(order);
    json_decref(request);
}

void purges_add_for_restore(struct transaction *transaction, int64_t reached)
{
    json_t *request = json_pack("{sb}", "soft", true);
    json_t *order = json_pack("{ss}", "force", "revalidate");
    int64_t last = MAX(reached, db_last_purge(transaction));
    struct purge_entry entry = {
        .number = roundup(last + NUMBERS_SKIPPED_BY_RESTORE / 2, NUMBERS_SKIPPED_BY_RESTORE),
        .cause = CAUSE_RESTORE,
        .request = request,
        .order = order,
    };
    db_add_purge(transaction, &entry, clock_wall());
    log_warning("the state is from a backup: purges go on from number %" PRId64
                ", and surrogates will revalidate all that they hold",
                entry.number);
    json_decref(order);
    json_decref(request);
}

bool purges_have_restore_above(struct transaction *transaction, int64_t number)
{
    return db_last_purge_of_cause(transaction, CAUSE_RESTORE) > number;
}

bool purges_trim(struct fleet *fleet, struct error *error)
{
    leases_expire(fleet);
    pthread_mutex_lock(&fleet->lock);
    bool is_due = fleet->last_purge - fleet->last_purge_trimmed > ALWAYS_KEPT / 10;
    if (is_due)
        fleet->last_purge_trimmed = fleet->last_purge;
    pthread_mutex_unlock(&fleet->lock);
    if (!is_due)
        return true;
    struct transaction *transaction = db_write(fleet->db, SURVIVES_KILL);
    db_trim_purges(transaction, ALWAYS_KEPT, MOST_KEPT);
    return db_finish(transaction, error);
}

/* ---- Following them ---- */

/*
 * A surrogate that has not acknowledged a purge is excused if it knows that the site is strong,
 * and has either no lease or the purge in its memory. Returns whether any was.
 */
static bool list_pending(struct fleet *fleet, const struct purge_row *purge,
                         struct reader_rows readers, json_t *pending)
{
    int64_t number = purge->number;
    bool is_strong = purge->strong_since.is_set;
    bool has_excused = false;
    json_t *removed = is_strong ? leases_holding_up(fleet, number) : json_object();
    for (size_t i = 0; i < readers.count; i++) {
        const struct reader_row *reader = &readers.items[i];
        json_object_del(removed, reader->key_id);
        if (reader->acknowledged >= number)
            continue;
        bool is_excused = is_strong && reader->epoch >= purge->strong_since.value &&
                          !leases_hold_up(fleet, reader->key_id, number);
        has_excused |= is_excused;
        if (!is_excused)
            json_array_append_new(pending, json_string(reader->name));
    }
    const char *key_id;
    json_t *name;
    json_object_foreach (removed, key_id, name) /* which may have a lease still */
        if (!field_lists(pending, json_string_value(name)))
            json_array_append(pending, name);
    json_decref(removed);
    return has_excused;
}

/* The request, with the row's fields laid over it. Takes over `pending`. */
static json_t *describe(const struct purge_row *purge, json_t *pending)
{
    json_t *view = json_copy(purge->request);
    // clang-format off
    json_object_update_new(view, json_pack("{sI ss? ss ss ss so sb}",
        "id", (json_int_t)purge->number,
        "site", purge->site,
        "cause", purge->cause,
        "created", timestamp_format(purge->created).text,
        "state", json_array_size(pending) ? "pending" : "complete",
        "pending", pending,
        "soft", field_is_true(purge->request, "soft")));
    // clang-format on
    return view;
}

/*
 * Ends the read, and frees the rows. A purge that is complete only because surrogates are excused
 * is marked so, since it must stay complete when those take new leases.
 */
static json_t *describe_all(struct fleet *fleet, struct transaction *transaction,
                            struct purge_rows purges, struct fault *fault)
{
    struct reader_rows readers = db_purge_readers(transaction);
    json_t *list = fleet_finish_read(transaction, json_array(), fault);
    struct transaction *write = NULL;
    for (size_t i = 0; list && i < purges.count; i++) {
        const struct purge_row *purge = &purges.items[i];
        json_t *pending = json_array();
        bool has_excused = !purge->complete && list_pending(fleet, purge, readers, pending);
        if (has_excused && json_array_size(pending) == 0) {
            write = write ? write : db_write(fleet->db, SURVIVES_KILL);
            db_complete_purge(write, purge->number);
        }
        json_array_append_new(list, describe(purge, pending));
    }
    rows_free(readers.items);
    rows_free(purges.items);
    return write ? fleet_finish_read(write, list, fault) : list;
}

json_t *purges_list(struct fleet *fleet, const char *site, struct page page, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    return describe_all(fleet, transaction, db_purges(transaction, site, page), fault);
}

json_t *purges_show(struct fleet *fleet, const char *site, const char *tenant, int64_t id,
                    struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    struct purge_row *purge = db_purge(transaction, id);
    if (!purge || !db_purge_is_visible(transaction, id, site, tenant)) {
        if (id > 0 && id < db_first_purge(transaction))
            fault_set(fault, FAULT_GONE, "purge %" PRId64 " is too old to be in the log", id);
        else
            fault_set(fault, FAULT_ABSENT, "there is no purge %" PRId64 "%s%s", id,
                      site ? " of site " : "", site ? site : "");
        rows_free(purge);
        fleet_abandon(transaction, fault);
        return NULL;
    }
    json_t *list = describe_all(fleet, transaction, (struct purge_rows){purge, 1}, fault);
    json_t *view = json_incref(json_array_get(list, 0));
    json_decref(list);
    return view;
}
