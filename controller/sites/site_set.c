#include "controller/sites/site_set.h"

#include <stdlib.h>

#include "common/base/json_fields.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/protocol/fleet.h"
#include "controller/catalogue/jobs.h"
#include "controller/db/site_versions.h"
#include "controller/db/sites.h"
#include "controller/sites/site_diff.h"
#include "controller/sites/sites.h"
#include "controller/tenants/tenancy.h"

struct application {
    struct transaction *transaction;
    struct tenancy *tenancy;
    json_t *changes; /* by name */
    struct site *changed;
    size_t changed_count;
};

static json_t *list_differences(json_t *wanted, json_t *stored)
{
    json_t *both = json_copy(wanted);
    json_object_update_missing(both, stored);
    json_t *keys = json_array();
    const char *key;
    json_t *value;
    json_object_foreach (both, key, value)
        if (!json_equal(json_object_get(wanted, key), json_object_get(stored, key)))
            json_array_append_new(keys, json_string(key));
    json_decref(both);
    return keys;
}

static void note(struct application *application, const char *name, const char *change,
                 json_t *keys)
{
    json_object_set_new(application->changes, name,
                        json_pack("{ss ss so}", "name", name, "change", change, "keys", keys));
}

static void note_warnings(json_t *note, json_t *stored, json_t *wanted)
{
    json_t *changes = site_diff(stored, wanted);
    json_t *warnings = json_array();
    for (size_t i = 0; i < json_array_size(changes); i++) {
        const json_t *change = json_array_get(changes, i);
        if (field_is_set(change, "warning"))
            json_array_append_new(warnings, json_sprintf("%s: %s", field_text(change, "key"),
                                                         field_text(change, "warning")));
    }
    if (json_array_size(warnings))
        json_object_set(note, "warnings", warnings);
    json_decref(warnings);
    json_decref(changes);
}

/* Takes over the site. */
static void compare(struct application *application, struct site *site, json_t *stored)
{
    json_t *wanted = site_to_json(site);
    bool is_same = json_equal(wanted, stored);
    note(application, site->name,
         is_same  ? "unchanged"
         : stored ? "changed"
                  : "added",
         stored ? list_differences(wanted, stored) : json_array());
    if (stored && !is_same)
        note_warnings(json_object_get(application->changes, site->name), stored, wanted);
    json_decref(wanted);
    if (is_same)
        site_free(site);
    else
        application->changed[application->changed_count++] = *site;
}

static bool read_site(struct application *application, const json_t *given, size_t index,
                      struct fault *fault)
{
    const char *name = field_text(given, "name");
    struct error error;
    if (!fleet_check_name(name, &error))
        return REFUSE(fault, FAULT_INVALID, "sites[%zu].name: %s", index, error.message);
    if (json_object_get(application->changes, name))
        return REFUSE(fault, FAULT_INVALID, "sites[%zu].name: \"%s\" is given twice", index, name);
    struct site_row *row = db_site(application->transaction, name);
    json_t *stored = row ? row->definition : NULL;
    json_t *definition = json_deep_copy(given);
    site_restore_secrets(definition, stored);
    struct site site;
    bool is_valid = tenancy_compile(application->tenancy, application->transaction, &site, name,
                                    definition, given, fault);
    if (is_valid)
        compare(application, &site, stored);
    else
        error_prefix(&fault->error, "site %s", name);
    json_decref(definition);
    rows_free(row);
    return is_valid;
}

static void remove_the_rest(struct application *application)
{
    struct site_rows stored = db_sites(application->transaction, WHOLE_LIST);
    for (size_t i = 0; i < stored.count; i++) {
        const char *name = stored.items[i].name;
        if (json_object_get(application->changes, name))
            continue;
        sites_remove(application->transaction, name);
        note(application, name, "deleted", json_array());
    }
    rows_free(stored.items);
}

static bool carry_out(struct application *application, const json_t *request, struct fault *fault)
{
    const json_t *definitions = json_object_get(request, "sites");
    for (size_t i = 0; i < json_array_size(definitions); i++)
        if (!read_site(application, json_array_get(definitions, i), i, fault))
            return false;
    int64_t earlier_sum = db_size_of_sites(application->transaction);
    if (field_is_true(request, "prune"))
        remove_the_rest(application);
    /* First, so that two sites can trade hosts. */
    for (size_t i = 0; i < application->changed_count; i++)
        db_release_hosts(application->transaction, application->changed[i].name);
    int64_t count = 0;
    for (size_t i = 0; i < application->changed_count; i++) {
        if (!sites_store(application->transaction, &application->changed[i],
                         application->tenancy->caller, &count, fault)) {
            error_prefix(&fault->error, "site %s", application->changed[i].name);
            return false;
        }
    }
    return sites_check_sum(application->transaction, earlier_sum, fault);
}

static bool publish(struct fleet *fleet, const struct application *application, struct error *error)
{
    const char *name;
    json_t *change;
    json_object_foreach (application->changes, name, change)
        if (strcmp(field_text(change, "change"), "unchanged") != 0)
            fleet_touch(fleet, TOUCH_SITE, name);
    versions_trim(application->transaction);
    return fleet_publish_touched(fleet, application->transaction, error);
}

static bool finish(struct fleet *fleet, const struct application *application, bool is_dry,
                   struct error *error)
{
    struct transaction *transaction = application->transaction;
    if (!is_dry)
        return publish(fleet, application, error);
    bool worked = db_check(transaction, error);
    db_end(transaction);
    return worked;
}

static json_t *attempt(struct fleet *fleet, const json_t *request, struct tenancy *tenancy,
                       struct fault *fault)
{
    struct transaction *transaction = catalogue_jobs_write_site(fleet, NULL, &fault->error);
    if (!transaction) {
        fault->kind = FAULT_INTERNAL;
        return NULL;
    }
    fleet->room_for_sites = 0;
    struct application application = {
        .transaction = transaction,
        .tenancy = tenancy,
        .changes = json_object(),
        .changed =
            memory_zeroed(json_array_size(json_object_get(request, "sites")), sizeof(struct site)),
    };
    bool is_dry = field_is_true(request, "dry_run");
    bool is_done = carry_out(&application, request, fault)
                       ? finish(fleet, &application, is_dry, &fault->error)
                       : fleet_abandon(application.transaction, fault);
    json_t *list = is_done ? json_array() : NULL;
    const char *name;
    json_t *change;
    json_object_foreach (application.changes, name, change) {
        json_array_append(list, change);
        if (is_done && !is_dry && strcmp(field_text(change, "change"), "unchanged") != 0)
            log_info("site %s was %s", name, field_text(change, "change"));
    }
    for (size_t i = 0; i < application.changed_count; i++)
        site_free(&application.changed[i]);
    free(application.changed);
    json_decref(application.changes);
    return list;
}

json_t *site_set_apply(struct fleet *fleet, const json_t *request, const struct caller *caller,
                       struct fault *fault)
{
    struct tenancy tenancy = {.caller = caller};
    json_t *changes;
    do
        changes = attempt(fleet, request, &tenancy, fault);
    while (!changes && tenancy_retry(&tenancy, fault));
    tenancy_free(&tenancy);
    return changes;
}
