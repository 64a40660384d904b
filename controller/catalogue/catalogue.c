#include "controller/catalogue/catalogue.h"

#include <math.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/plan/key.h"
#include "controller/catalogue/jobs.h"
#include "controller/catalogue/sizes.h"
#include "controller/catalogue/upload.h"
#include "controller/core/site_lookup.h"
#include "controller/db/placements.h"

#define LONGEST_LIFETIME (3650 * DAY)

enum {
    FORGOTTEN_PER_TURN = 2000,
    MOST_TURNS = 50,
    MOST_LISTED_BY_TENANT = 10000, /* in one site */

    /* Long paths get one part in so many, since each would displace dozens of ordinary ones. */
    LONG_PATHS_PART = 16
};

/* A whole number is shown as an integer. */
static json_t *describe_requests(double requests)
{
    if (requests != trunc(requests))
        return json_real(requests);
    return json_integer(requests < (double)INT64_MAX ? (json_int_t)requests : INT64_MAX);
}

static json_t *list_objects(struct transaction *transaction, const char *site, struct page page)
{
    struct object_rows rows = db_objects(transaction, site, page);
    json_t *objects = json_array();
    for (size_t i = 0; i < rows.count; i++) {
        const struct object_row *row = &rows.items[i];
        // clang-format off
        json_array_append_new(objects, json_pack("{ss sI so sI sb so*}",
            "path", row->path,
            "size", (json_int_t)row->size,
            "requests", describe_requests(row->requests),
            "observed_requests", (json_int_t)row->observed_requests,
            "listed", row->listed,
            "coded", row->coded ? json_true() : NULL));
        // clang-format on
    }
    rows_free(rows.items);
    return objects;
}

json_t *catalogue_show(struct fleet *fleet, const char *site, struct page page, struct fault *fault)
{
    struct transaction *transaction = catalogue_jobs_read(fleet, site, &fault->error);
    if (!transaction)
        return NULL;
    json_t *objects =
        sites_require(transaction, site, fault) ? list_objects(transaction, site, page) : NULL;
    return fleet_finish_read(transaction, objects, fault);
}

static struct catalogue_entry read_entry(const char *site, const json_t *object)
{
    return (struct catalogue_entry){
        .site = site,
        .path = field_text(object, "path"),
        .size = field_integer(object, "size"),
        .coded = field_is_true(object, "coded"),
        .requests = field_number(object, "requests"),
        .head_size = field_integer(object, "head_size"),
        .lifetime = MIN(field_integer(object, "lifetime"), LONGEST_LIFETIME / SECOND) * SECOND,
    };
}

static bool check_distinct(const json_t *objects, struct fault *fault)
{
    json_t *seen = json_object();
    bool distinct = true;
    for (size_t i = 0; distinct && i < json_array_size(objects); i++) {
        const char *path = field_text(json_array_get(objects, i), "path");
        if (json_object_get(seen, path))
            distinct = REFUSE(fault, FAULT_INVALID, "objects[%zu].path: \"%.200s\" is listed twice",
                              i, path);
        json_object_set_new_nocheck(seen, path, json_true());
    }
    json_decref(seen);
    return distinct;
}

static bool ask_sizes(struct fleet *fleet, const struct site *site, json_t *objects,
                      struct fault *fault)
{
    size_t count = json_array_size(objects);
    struct sizes sizes = {memory_zeroed(count, sizeof *sizes.items), count};
    for (size_t i = 0; i < count; i++) {
        sizes.items[i].path = field_text(json_array_get(objects, i), "path");
        sizes.items[i].is_known = field_is_set(json_array_get(objects, i), "size");
    }
    bool complete = sizes_ask_origin(fleet, site, sizes, fault);
    for (size_t i = 0; complete && i < count; i++) {
        json_t *object = json_array_get(objects, i);
        if (!field_is_set(object, "size"))
            json_object_update_new(object,
                                   json_pack("{sI sI}", "size", (json_int_t)sizes.items[i].size,
                                             "head_size", (json_int_t)sizes.items[i].head_size));
    }
    sizes_free(&sizes);
    return complete;
}

static bool complete_sizes(struct fleet *fleet, const char *name, json_t *objects,
                           struct fault *fault)
{
    struct site site;
    struct transaction *transaction = db_read(fleet->db);
    if (!sites_load(transaction, name, &site, fault))
        return fleet_abandon(transaction, fault);
    db_end(transaction);
    bool complete = ask_sizes(fleet, &site, objects, fault);
    site_free(&site);
    return complete;
}

bool catalogue_complete(struct fleet *fleet, const char *site, json_t *objects, struct fault *fault)
{
    return check_distinct(objects, fault) && complete_sizes(fleet, site, objects, fault);
}

static bool check_tenants_count(int64_t count, struct fault *fault)
{
    return count <= MOST_LISTED_BY_TENANT ||
           REFUSE(fault, FAULT_FORBIDDEN, "objects: only an admin can list more than %d in a site",
                  MOST_LISTED_BY_TENANT);
}

/* Placements go by demand, so a tenant that could state its own would take the others' room. */
static bool check_tenants_list(const json_t *objects, struct fault *fault)
{
    for (size_t i = 0; i < json_array_size(objects); i++)
        if (field_number(json_array_get(objects, i), "requests") > 0)
            return REFUSE(fault, FAULT_FORBIDDEN,
                          "objects[%zu].requests: only an admin can state demand", i);
    return check_tenants_count((int64_t)json_array_size(objects), fault);
}

static bool check_tenants_addition(struct transaction *transaction, const char *site,
                                   const json_t *objects, struct fault *fault)
{
    struct texts listed = db_listed_paths(transaction, site, MOST_LISTED_BY_TENANT + 1);
    json_t *paths = json_object();
    for (size_t i = 0; i < listed.count; i++)
        json_object_set_new_nocheck(paths, listed.items[i], json_true());
    for (size_t i = 0; i < json_array_size(objects); i++)
        json_object_set_new(paths, field_text(json_array_get(objects, i), "path"), json_true());
    bool is_allowed = check_tenants_count((int64_t)json_object_size(paths), fault);
    json_decref(paths);
    rows_free(listed.items);
    return is_allowed;
}

/* `counted` are the objects if they are a tenant's addition, and else NULL. */
static bool store_list(struct fleet *fleet, struct catalogue_job job, const struct upload *upload,
                       const json_t *counted, struct fault *fault)
{
    struct transaction *transaction = catalogue_jobs_write(fleet, job.site, &fault->error);
    if (!transaction)
        return false;
    if (!sites_require(transaction, job.site, fault) ||
        (counted && !check_tenants_addition(transaction, job.site, counted, fault)) ||
        !upload_complete(transaction, upload, &fault->error))
        return fleet_abandon(transaction, fault);
    job.upload = upload->id;
    return catalogue_jobs_carry_out(fleet, transaction, job, &fault->error);
}

bool catalogue_list(struct fleet *fleet, const struct caller *caller, const char *site,
                    json_t *objects, enum catalogue_change change, struct fault *fault)
{
    if ((caller_tenant(caller) && !check_tenants_list(objects, fault)) ||
        !catalogue_complete(fleet, site, objects, fault))
        return false;
    bool adds = change == CATALOGUE_ADD;
    struct catalogue_job job = {.site = site, .kind = adds ? JOB_ADD : JOB_REPLACE};
    struct upload upload;
    bool is_listed =
        upload_begin(fleet, &upload, objects, fault) &&
        store_list(fleet, job, &upload, adds && caller_tenant(caller) ? objects : NULL, fault);
    upload_end(fleet, &upload, !is_listed);
    return is_listed;
}

/* What cannot be pushed is skipped and not refused: the surrogate would repeat it for ever. */
void catalogue_observe(struct transaction *transaction, const char *surrogate,
                       const json_t *objects, struct decay decay)
{
    for (size_t i = 0; i < json_array_size(objects); i++) {
        const json_t *object = json_array_get(objects, i);
        struct catalogue_entry entry = read_entry(field_text(object, "site"), object);
        struct error ignored;
        if (field_is_set(object, "size") && entry.size <= CATALOGUE_MAX_SIZE &&
            entry.requests > 0 && target_check(span_of(entry.path), &ignored))
            db_observe_object(transaction, surrogate, &entry, decay);
    }
}

static json_t *list_top(struct transaction *transaction, const char *site, struct page page,
                        struct decay decay)
{
    int64_t layout = db_applied_placement(transaction).layout;
    struct top_rows rows = db_top_objects(transaction, site, page, layout, decay);
    json_t *objects = json_array();
    for (size_t i = 0; i < rows.count; i++) {
        const struct top_row *row = &rows.items[i];
        // clang-format off
        json_array_append_new(objects, json_pack("{ss ss sI sI sf sI}",
            "site", row->site,
            "path", row->path,
            "size", (json_int_t)row->size,
            "requests", (json_int_t)row->requests,
            "recent_requests", row->recent_requests,
            "replicas", (json_int_t)row->replicas));
        // clang-format on
    }
    rows_free(rows.items);
    return objects;
}

json_t *catalogue_top(struct fleet *fleet, const char *site, struct page page, struct fault *fault)
{
    struct transaction *transaction = catalogue_jobs_read(fleet, site, &fault->error);
    if (!transaction)
        return NULL;
    struct decay decay = {clock_wall(), fleet->settings->demand_half_life};
    json_t *objects = !site || sites_require(transaction, site, fault)
                          ? list_top(transaction, site, page, decay)
                          : NULL;
    return fleet_finish_read(transaction, objects, fault);
}

bool catalogue_forget(struct fleet *fleet, const char *site, struct fault *fault)
{
    struct transaction *transaction = catalogue_jobs_write(fleet, site, &fault->error);
    if (!transaction)
        return false;
    if (!sites_require(transaction, site, fault))
        return fleet_abandon(transaction, fault);
    struct catalogue_job job = {.site = site, .kind = JOB_FORGET};
    if (!catalogue_jobs_carry_out(fleet, transaction, job, &fault->error))
        return false;
    log_info("the observed objects of site %s were forgotten", site);
    return true;
}

int64_t catalogue_long_path_budget(const struct fleet *fleet)
{
    return fleet->settings->max_observed_size / LONG_PATHS_PART;
}

/* False if it is within its limits. */
static bool find_excess(const struct fleet *fleet, struct transaction *transaction,
                        struct observed_totals *excess)
{
    *excess = db_observed_totals(transaction);
    excess->objects -= fleet->settings->max_observed_objects;
    excess->bytes -= fleet->settings->max_observed_size;
    excess->long_bytes -= catalogue_long_path_budget(fleet);
    return excess->objects > 0 || excess->bytes > 0 || excess->long_bytes > 0;
}

bool catalogue_trim(struct fleet *fleet, struct error *error)
{
    bool working = true;
    bool is_over = atomic_exchange(&fleet->catalogue_grew, false);
    for (int turns = 0; working && is_over && !fleet->stopping; turns++) {
        if (turns == MOST_TURNS) { /* The other chores must not wait behind a flood. */
            fleet->catalogue_grew = true;
            break;
        }
        struct transaction *transaction = db_write(fleet->db, SURVIVES_KILL);
        struct observed_totals excess;
        is_over = find_excess(fleet, transaction, &excess);
        if (is_over)
            db_forget_observed(transaction, excess, FORGOTTEN_PER_TURN);
        working = db_finish(transaction, error);
    }
    return working;
}
