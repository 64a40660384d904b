#include "controller/sites/sites.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/plan/key.h"
#include "common/protocol/fleet.h"
#include "controller/catalogue/jobs.h"
#include "controller/core/merge_patch.h"
#include "controller/core/site_lookup.h"
#include "controller/core/view.h"
#include "controller/db/layouts.h"
#include "controller/db/pins.h"
#include "controller/db/placements.h"
#include "controller/db/prefetches.h"
#include "controller/db/purges.h"
#include "controller/db/site_versions.h"
#include "controller/db/sites.h"
#include "controller/db/surrogates.h"
#include "controller/db/tokens.h"
#include "controller/purge/purges.h"
#include "controller/tenants/tenancy.h"

json_t *sites_list(struct fleet *fleet, struct page page, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    json_t *sites = fleet_finish_read(transaction, sites_definitions(transaction, page), fault);
    for (size_t i = 0; i < json_array_size(sites); i++)
        site_hide_secrets(json_array_get(sites, i));
    return sites;
}

json_t *sites_show(struct fleet *fleet, const struct caller *caller, const char *name,
                   int64_t version, struct version_tag *tag, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    *tag = versions_current(transaction, name);
    json_t *site = version ? versions_find(transaction, caller, name, version, tag, fault)
                           : sites_find(transaction, name, fault);
    site = fleet_finish_read(transaction, site, fault);
    site_hide_secrets(site);
    return site;
}

static bool check_hosts(struct transaction *transaction, const struct site *site,
                        const struct caller *caller, struct fault *fault)
{
    bool unclaimed = true;
    for (size_t i = 0; unclaimed && site_claim(site, i); i++) {
        char *owner = db_host_owner(transaction, site_claim(site, i));
        const char *field = i < site->hosts.count ? "hosts" : "routing_host";
        if (owner && !caller_reaches(caller, owner))
            unclaimed = REFUSE(fault, FAULT_CONFLICT, "%s: \"%s\" belongs to another site", field,
                               site_claim(site, i));
        else if (owner && strcmp(owner, site->name) != 0)
            unclaimed = REFUSE(fault, FAULT_CONFLICT,
                               "%s: \"%s\" belongs to site \"%s\"; take it from there first", field,
                               site_claim(site, i), owner);
        free(owner);
    }
    return unclaimed;
}

static void forget_origin_rtts(struct transaction *transaction, const char *site)
{
    char *target = memory_format(FLEET_ORIGIN_PREFIX "%s", site);
    db_forget_rtts_to(transaction, target);
    free(target);
}

static void renew_manifests_naming(struct transaction *transaction, const char *site)
{
    if (db_layout_has_site(transaction, db_applied_placement(transaction).layout, site) ||
        db_site_has_pins(transaction, site) || db_site_is_prefetching(transaction, site))
        manifest_renew(transaction);
}

/* Drops what was true only of the earlier definition. Fails if a new site has no room. */
static bool make_way(struct transaction *transaction, const struct site *site, int64_t *count,
                     struct fault *fault)
{
    struct site earlier;
    if (!sites_load(transaction, site->name, &earlier, &(struct fault){0})) {
        db_note_reused_name(transaction, site->name, clock_wall());
        *count = 1 + (*count ? *count : db_site_count(transaction));
        return *count <= SITES_MAX ||
               REFUSE(fault, FAULT_CONFLICT, "there are %d sites, which is the limit", SITES_MAX);
    }
    if (strcmp(earlier.pool.origins.items[0].server.text,
               site->pool.origins.items[0].server.text) != 0)
        forget_origin_rtts(transaction, site->name);
    if (!key_same_for(&earlier, site))
        renew_manifests_naming(transaction, site->name);
    site_free(&earlier);
    return true;
}

/* No surrogate can take a site for an available one if there never was one of its name. */
static int64_t when_strong(struct transaction *transaction, const char *name)
{
    bool is_known = sites_require(transaction, name, &(struct fault){0}) ||
                    db_site_has_purges(transaction, name);
    return is_known ? MAX(clock_wall(), db_consistency_epoch(transaction) + 1) : 0;
}

static bool check_size(int64_t size, struct fault *fault)
{
    return size <= SITES_LARGEST ||
           REFUSE(fault, FAULT_TOO_LARGE, "the site would be larger than %s, which is the limit",
                  units_format_size(SITES_LARGEST).text);
}

bool sites_store(struct transaction *transaction, const struct site *site,
                 const struct caller *caller, int64_t *count, struct fault *fault)
{
    int64_t size = (int64_t)json_dumpb(site->definition, NULL, 0, JSON_COMPACT);
    if (!check_size(size, fault) || !check_hosts(transaction, site, caller, fault) ||
        !make_way(transaction, site, count, fault))
        return false;
    int64_t since = site->is_strong ? when_strong(transaction, site->name) : 0;
    versions_add(transaction, site->name, caller->token, size);
    db_put_site(transaction, site);
    db_set_strong(transaction, site->name, site->is_strong, since);
    return true;
}

void sites_remove(struct transaction *transaction, const char *name)
{
    renew_manifests_naming(transaction, name);
    catalogue_jobs_delete_site(transaction, name);
    forget_origin_rtts(transaction, name);
    purges_add_for_site(transaction, name);
    db_retire_version(transaction, name);
    db_delete_tokens_of_site(transaction, name);
    db_delete_site(transaction, name);
    db_note_former_site(transaction, name, clock_wall());
}

/* Sites from before the limit may be above it, and must be able to shrink. */
bool sites_check_sum(struct transaction *transaction, int64_t earlier_sum, struct fault *fault)
{
    return db_size_of_sites(transaction) <= MAX(SITES_LARGEST_SUM, earlier_sum) ||
           REFUSE(fault, FAULT_CONFLICT,
                  "all sites together would be larger than %s, which is the limit",
                  units_format_size(SITES_LARGEST_SUM).text);
}

static bool publish_site(struct fleet *fleet, struct transaction *transaction, const char *name,
                         struct error *error)
{
    versions_trim(transaction);
    return fleet_publish_site(fleet, transaction, name, error);
}

/* ---- Writes of one site ---- */

/* A write under way. */
struct change {
    const struct site_write *write;
    struct fleet *fleet;
    struct transaction *transaction;
    struct version_tag current;
    json_t *stored; /* NULL if the site does not exist */
    struct fault *fault;
    struct site_receipt *receipt;
    struct tenancy *tenancy;
    json_t *given;   /* the definition or the patch; NULL for a rollback */
    int64_t version; /* of a rollback */
};

/* Returns the definition to store, or NULL with the fault set. */
typedef json_t *change_proposer(const struct change *change);

/* Ends the transaction, and returns the result. `site` is as stored, or NULL with the fault set. */
typedef json_t *change_finisher(struct fleet *fleet, const struct change *change, json_t *site);

static bool check_precondition(const struct site_write *write, const struct version_tag *current,
                               struct fault *fault)
{
    const char *etag = current->number ? current->etag : NULL;
    if (!precondition_passes_if_none_match(write->precondition, etag))
        return REFUSE(fault, FAULT_PRECONDITION,
                      "If-None-Match: there is a site named \"%s\" already", write->name);
    if (precondition_passes_if_match(write->precondition, etag))
        return true;
    if (!etag)
        return REFUSE(fault, FAULT_PRECONDITION, "If-Match: there is no site named \"%s\"",
                      write->name);
    if (!strchr(write->precondition->if_match, '"'))
        return REFUSE(fault, FAULT_PRECONDITION, "If-Match: must be an ETag, with its quotes");
    return REFUSE(fault, FAULT_PRECONDITION,
                  "If-Match: site \"%s\" has changed, and is now at version %" PRId64, write->name,
                  current->number);
}

static int64_t stored_size(const struct change *change)
{
    struct version_row *row = db_current_version(change->transaction, change->write->name);
    int64_t size = row ? row->size : 0;
    rows_free(row);
    return size;
}

/* The sum takes as long as there are sites. A write that is undone only leaves more room. */
static bool check_growth(const struct change *change, int64_t growth)
{
    int64_t *room = &change->fleet->room_for_sites;
    if (growth <= MAX(*room, 0)) {
        *room -= MAX(growth, 0);
        return true;
    }
    int64_t sum = db_size_of_sites(change->transaction);
    *room = sum ? SITES_LARGEST_SUM - sum : 0;
    return *room > 0 || sites_check_sum(change->transaction, 0, change->fault);
}

/* Returns the definition as it is stored now. */
static json_t *store_if_changed(const struct change *change, const json_t *definition)
{
    struct site site;
    if (!tenancy_compile(change->tenancy, change->transaction, &site, change->write->name,
                         definition, change->given, change->fault))
        return NULL;
    json_t *wanted = site_to_json(&site);
    int64_t earlier_size = stored_size(change);
    bool is_stored = json_equal(wanted, change->stored) ||
                     (sites_store(change->transaction, &site, change->write->caller, &(int64_t){0},
                                  change->fault) &&
                      check_growth(change, stored_size(change) - earlier_size));
    site_free(&site);
    if (is_stored)
        return wanted;
    json_decref(wanted);
    return NULL;
}

static bool commit(struct fleet *fleet, const struct change *change)
{
    struct site_receipt *receipt = change->receipt;
    const char *name = change->write->name;
    *receipt =
        (struct site_receipt){versions_current(change->transaction, name), change->current.number};
    if (receipt->tag.number == receipt->previous)
        return db_finish(change->transaction, &change->fault->error);
    if (!publish_site(fleet, change->transaction, name, &change->fault->error))
        return false;
    log_info("site %s was stored as version %" PRId64, name, receipt->tag.number);
    return true;
}

static json_t *finish(struct fleet *fleet, const struct change *change, json_t *site)
{
    if (!(site ? commit(fleet, change) : fleet_abandon(change->transaction, change->fault)))
        return NULL;
    site_hide_secrets(site);
    return json_incref(site);
}

static json_t *undo(struct fleet *fleet, const struct change *change, json_t *site)
{
    (void)fleet;
    json_t *both = NULL;
    if (site && db_check(change->transaction, &change->fault->error))
        both = json_pack("{sO sO*}", "proposed", site, "present", change->stored);
    fleet_abandon(change->transaction, change->fault);
    return both;
}

/* `change` has its request and its fault. */
static json_t *carry_out(struct fleet *fleet, struct change change, change_proposer *propose,
                         change_finisher *end)
{
    struct tenancy tenancy = {.caller = change.write->caller};
    change.fleet = fleet;
    change.tenancy = &tenancy;
    json_t *result = NULL;
    do {
        change.transaction =
            catalogue_jobs_write_site(fleet, change.write->name, &change.fault->error);
        if (!change.transaction) {
            change.fault->kind = FAULT_INTERNAL;
            break;
        }
        change.current = versions_current(change.transaction, change.write->name);
        change.stored = sites_find(change.transaction, change.write->name, &(struct fault){0});
        json_t *definition = propose(&change);
        json_t *site = definition ? store_if_changed(&change, definition) : NULL;
        result = end(fleet, &change, site);
        json_decref(site);
        json_decref(definition);
        json_decref(change.stored);
    } while (!result && tenancy_retry(&tenancy, change.fault));
    tenancy_free(&tenancy);
    return result;
}

/* Fails if a list has another length after site_restore_secrets. `key` is that of `given`. */
/* NOLINTNEXTLINE(misc-no-recursion): Jansson's parser bounds the depth */
static bool check_lengths(json_t *given, const json_t *restored, const char *key,
                          struct error *error)
{
    if (json_array_size(given) != json_array_size(restored))
        return FAIL(error,
                    "%.80s: has another number of hidden values than are stored; to change the "
                    "list, give each value that is to stay",
                    key);
    for (size_t i = 0; i < json_array_size(given); i++) {
        if (!check_lengths(json_array_get(given, i), json_array_get(restored, i), "", error)) {
            error_prefix(error, "%.80s[%zu]", key, i);
            return false;
        }
    }
    const char *name;
    json_t *member;
    json_object_foreach (given, name, member) {
        if (check_lengths(member, json_object_get(restored, name), name, error))
            continue;
        if (*key)
            error_prefix(error, "%.80s", key);
        return false;
    }
    return true;
}

/* Someone who deletes one of two hidden keys must not be left with both. */
static json_t *with_secrets(const struct change *change, json_t *given)
{
    json_t *restored = json_deep_copy(given);
    site_restore_secrets(restored, change->stored);
    if (check_lengths(given, restored, "", &change->fault->error))
        return restored;
    change->fault->kind = FAULT_INVALID;
    json_decref(restored);
    return NULL;
}

/* Only with If-Match is it known which secrets the hidden ones stand for. */
static json_t *propose_definition(const struct change *change)
{
    if (!check_precondition(change->write, &change->current, change->fault))
        return NULL;
    return change->write->precondition->if_match ? with_secrets(change, change->given)
                                                 : json_incref(change->given);
}

json_t *sites_put(struct fleet *fleet, const struct site_write *write, json_t *definition,
                  struct site_receipt *receipt, struct fault *fault)
{
    struct change change = {write, .fault = fault, .given = definition, .receipt = receipt};
    return carry_out(fleet, change, propose_definition, finish);
}

static json_t *propose_trial(const struct change *change)
{
    return check_precondition(change->write, &change->current, change->fault)
               ? with_secrets(change, change->given)
               : NULL;
}

json_t *sites_try(struct fleet *fleet, const struct site_write *write, json_t *definition,
                  struct fault *fault)
{
    struct change change = {write, .fault = fault, .given = definition};
    return carry_out(fleet, change, propose_trial, undo);
}

static bool check_patch(const json_t *patch, struct fault *fault)
{
    return json_is_object(patch) ||
           REFUSE(fault, FAULT_INVALID,
                  "the body: must be a JSON merge patch: an object with the keys to change, and "
                  "null for those to remove");
}

static json_t *propose_patched(const struct change *change)
{
    if (!sites_require(change->transaction, change->write->name, change->fault) ||
        !check_precondition(change->write, &change->current, change->fault) ||
        !check_patch(change->given, change->fault))
        return NULL;
    json_t *chosen = site_without_implied(change->stored);
    json_t *merged = merge_patch_apply(chosen, change->given);
    json_decref(chosen);
    json_t *wanted = with_secrets(change, merged);
    json_decref(merged);
    return wanted;
}

json_t *sites_patch(struct fleet *fleet, const struct site_write *write, json_t *patch,
                    struct site_receipt *receipt, struct fault *fault)
{
    struct change change = {write, .fault = fault, .given = patch, .receipt = receipt};
    return carry_out(fleet, change, propose_patched, finish);
}

static json_t *propose_earlier(const struct change *change)
{
    if (!check_precondition(change->write, &change->current, change->fault))
        return NULL;
    return versions_find(change->transaction, change->write->caller, change->write->name,
                         change->version, NULL, change->fault);
}

json_t *sites_roll_back(struct fleet *fleet, const struct site_write *write, int64_t version,
                        struct site_receipt *receipt, struct fault *fault)
{
    struct change change = {write, .fault = fault, .version = version, .receipt = receipt};
    return carry_out(fleet, change, propose_earlier, finish);
}

bool sites_delete(struct fleet *fleet, const struct site_write *write, struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    struct version_tag current = versions_current(transaction, write->name);
    if (!sites_require(transaction, write->name, fault) ||
        !check_precondition(write, &current, fault))
        return fleet_abandon(transaction, fault);
    sites_remove(transaction, write->name);
    if (!publish_site(fleet, transaction, write->name, &fault->error))
        return false;
    log_info("site %s was deleted", write->name);
    return true;
}
