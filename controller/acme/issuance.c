#include "controller/acme/issuance.h"

#include <stdlib.h>

#include "common/acme/manager.h"
#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "controller/acme/coverage.h"
#include "controller/core/site_lookup.h"
#include "controller/core/view.h"
#include "controller/db/acme.h"

#define ACCOUNT_VALUE "acme_account"

struct issuance {
    struct acme_manager *manager;
    /* These two are the upkeep's own. */
    int64_t followed_step;
    json_t *wanted; /* {SITE: acme_wanted_by it}, of each that has had "acme" or a record */

    /* The fleet's lock guards these. Offers are numbered from the clock, to differ between starts.
     */
    struct shared_json *zones;
    json_t *challenges;
    int64_t offer;
};

/* ---- For the manager ---- */

static bool save_account(void *context, json_t *account, struct error *error)
{
    struct fleet *fleet = context;
    char *text = json_dumps(account, JSON_COMPACT);
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    db_set_value(transaction, ACCOUNT_VALUE, text);
    free(text);
    return db_finish(transaction, error);
}

static bool save_site(void *context, const char *site, json_t *record, bool has_new_certificates,
                      struct error *error)
{
    struct fleet *fleet = context;
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    db_put_acme_record(transaction, site, record);
    return has_new_certificates ? fleet_publish_site(fleet, transaction, site, error)
                                : db_finish(transaction, error);
}

static int64_t offer(void *context, json_t *challenges)
{
    struct fleet *fleet = context;
    struct issuance *issuance = fleet->issuance;
    pthread_mutex_lock(&fleet->lock);
    int64_t number = ++issuance->offer;
    json_object_set_new(challenges, "offer", json_integer(number));
    json_t *earlier = issuance->challenges;
    issuance->challenges = challenges;
    pthread_mutex_unlock(&fleet->lock);
    json_decref(earlier);
    return number;
}

static void survey(void *context, struct acme_reaches *reaches)
{
    struct fleet *fleet = context;
    pthread_mutex_lock(&fleet->lock);
    int64_t latest = fleet->issuance->offer;
    struct shared_json *zones = shared_json_hold(fleet->issuance->zones);
    pthread_mutex_unlock(&fleet->lock);
    coverage_survey(fleet, latest, zones ? zones->document : NULL, reaches);
    shared_json_release(zones);
}

/* ---- Starting and stopping ---- */

bool issuance_open(struct fleet *fleet, struct error *error)
{
    fleet->issuance = memory_allocate(sizeof *fleet->issuance);
    *fleet->issuance = (struct issuance){.wanted = json_object(), .offer = clock_wall()};
    struct transaction *transaction = db_read(fleet->db);
    char *text = db_value(transaction, ACCOUNT_VALUE);
    json_t *account = text ? json_loads(text, 0, NULL) : NULL;
    struct acme_rows rows = db_acme_records(transaction);
    json_t *records = json_object();
    for (size_t i = 0; i < rows.count; i++) {
        json_object_set(records, rows.items[i].site, rows.items[i].record);
        json_object_set_new(fleet->issuance->wanted, rows.items[i].site, json_null());
    }
    bool is_read = db_finish(transaction, error);
    struct acme_owner owner = {fleet, save_account, save_site, offer, survey};
    if (is_read)
        fleet->issuance->manager =
            acme_manager_create(&owner, &fleet->settings->acme, account, records);
    json_decref(records);
    rows_free(rows.items);
    json_decref(account);
    free(text);
    return is_read;
}

void issuance_close(struct fleet *fleet)
{
    if (!fleet->issuance)
        return;
    acme_manager_free(fleet->issuance->manager);
    json_decref(fleet->issuance->wanted);
    json_decref(fleet->issuance->challenges);
    shared_json_release(fleet->issuance->zones);
    free(fleet->issuance);
}

void issuance_reconfigure(struct fleet *fleet)
{
    acme_manager_configure(fleet->issuance->manager, &fleet->settings->acme);
}

static void set_zones(struct fleet *fleet, const json_t *routing)
{
    struct shared_json *zones =
        shared_json_create(json_deep_copy(json_object_get(routing, "names")));
    pthread_mutex_lock(&fleet->lock);
    struct shared_json *earlier = fleet->issuance->zones;
    fleet->issuance->zones = zones;
    pthread_mutex_unlock(&fleet->lock);
    shared_json_release(earlier);
}

/* `definition` is null for a site that is gone. False if that changes nothing for the manager. */
static bool follow_site(json_t *wanted, const char *name, const json_t *definition)
{
    const json_t *earlier = json_object_get(wanted, name);
    if (!json_is_object(definition))
        return json_object_del(wanted, name) == 0;
    if (!earlier && !field_is_true(definition, "acme"))
        return false;
    json_t *now = acme_wanted_by(definition, true);
    bool differs = !json_equal(now, earlier);
    json_object_set_new(wanted, name, now);
    return differs;
}

static bool follow_sites(json_t *wanted, const struct state_reading *reading)
{
    json_t *sites = reading->sections[STATE_SITES];
    bool differs = reading->is_whole[STATE_SITES];
    const char *name;
    json_t *value;
    void *next;
    if (reading->is_whole[STATE_SITES])
        json_object_foreach_safe (wanted, next, name, value)
            if (!json_object_get(sites, name))
                json_object_del(wanted, name);
    json_object_foreach (sites, name, value)
        differs |= follow_site(wanted, name, value);
    return differs;
}

bool issuance_follow_sites(struct fleet *fleet, struct error *error)
{
    struct issuance *issuance = fleet->issuance;
    struct state_reading reading;
    if (!view_follow(fleet, &issuance->followed_step, &reading, error))
        return false;
    const json_t *routing = json_object_get(reading.sections[STATE_VALUES], "routing");
    if (routing || reading.is_whole[STATE_VALUES])
        set_zones(fleet, routing);
    if (follow_sites(issuance->wanted, &reading) || routing)
        acme_manager_set_sites(issuance->manager, json_deep_copy(issuance->wanted));
    state_reading_free(&reading);
    return true;
}

/* ---- For calls ---- */

/* A copy, since Jansson's counts do not order a reply's reads before another thread's free. */
json_t *issuance_challenges_for(struct fleet *fleet, const json_t *report)
{
    const json_t *known = json_object_get(report, "challenges");
    pthread_mutex_lock(&fleet->lock);
    json_t *challenges = known && field_integer(known, "offer") != fleet->issuance->offer
                             ? json_deep_copy(fleet->issuance->challenges)
                             : NULL;
    pthread_mutex_unlock(&fleet->lock);
    return challenges;
}

struct acme_board *issuance_board(const struct fleet *fleet)
{
    return acme_manager_board(fleet->issuance->manager);
}

static json_t *find_wanted(struct fleet *fleet, const char *site, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    json_t *definition =
        fleet_finish_read(transaction, sites_find(transaction, site, fault), fault);
    json_t *wanted = definition ? acme_wanted_by(definition, true) : NULL;
    json_decref(definition);
    return wanted;
}

json_t *issuance_show(struct fleet *fleet, const char *site, struct fault *fault)
{
    json_t *wanted = find_wanted(fleet, site, fault);
    json_t *description = wanted ? acme_board_describe(issuance_board(fleet), site, wanted) : NULL;
    json_decref(wanted);
    return description;
}

json_t *issuance_renew(struct fleet *fleet, const char *site, bool replaces_all,
                       struct fault *fault)
{
    json_t *wanted = find_wanted(fleet, site, fault);
    bool is_on = field_is_true(wanted, "acme");
    if (wanted && !is_on)
        fault_set(fault, FAULT_CONFLICT, "site \"%s\" does not have the key acme; set it first",
                  site);
    json_decref(wanted);
    if (!is_on)
        return NULL;
    acme_manager_hurry(fleet->issuance->manager, site, replaces_all);
    return issuance_show(fleet, site, fault);
}

json_t *issuance_replace_key(struct fleet *fleet, struct fault *fault)
{
    json_t *account = acme_board_describe_account(issuance_board(fleet));
    if (!field_is_set(account, "account")) {
        json_decref(account);
        fault_set(fault, FAULT_ABSENT, "there is no ACME account yet, so no key to replace");
        return NULL;
    }
    acme_manager_replace_key(fleet->issuance->manager);
    json_object_set_new(account, "replacing_key", json_true());
    return account;
}
