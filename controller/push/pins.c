#include "controller/push/pins.h"

#include <stdlib.h>

#include "common/base/json_fields.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "controller/catalogue/catalogue.h"
#include "controller/core/site_lookup.h"
#include "controller/core/view.h"
#include "controller/db/pins.h"
#include "controller/push/assignment.h"
#include "controller/push/rollout.h"

enum {
    MAX_PINS = 100000,
    MAX_TENANT_PINS = 1000 /* in one site */
};

static bool applies(const json_t *surrogates, const struct member *member)
{
    return !json_is_array(surrogates) || field_lists(surrogates, member->name);
}

struct fitting {
    const char *site;
    json_t *paths; /* its keys are those of the site's pins that fit */
};

static void note_fitting(void *context, const struct replica *pin)
{
    struct fitting *fitting = context;
    if (strcmp(pin->site, fitting->site) == 0)
        json_object_set_new_nocheck(fitting->paths, pin->path, json_true());
}

/* A pinned object, and the lists of its view that tell how it stands on its surrogates. */
struct listed_pin {
    struct place_rows places;
    json_t *held;
    json_t *pending;
    json_t *failures;
};

static bool goes_to(struct place_rows places, const struct member *member)
{
    for (size_t i = 0; i < places.count; i++)
        if (!places.items[i].surrogate || strcmp(places.items[i].surrogate, member->name) == 0)
            return true;
    return false;
}

static void add_standings(struct transaction *transaction, const struct member *member,
                          const char *version, const struct listed_pin *pins, size_t count)
{
    const char *site = pins->places.items->site;
    struct fitting fitting = {site, json_object()};
    assignment_walk(transaction, member, ASSIGNMENT_PINS, note_fitting, &fitting);
    for (const struct listed_pin *pin = pins; pin < pins + count; pin++) {
        if (!goes_to(pin->places, member))
            continue;
        const char *path = pin->places.items->path;
        const char *reason = json_object_get(fitting.paths, path)
                                 ? rollout_failure(member, version, site, path)
                                 : "the static partition has no room for it";
        json_t *standing =
            rollout_confirms_pin(member, version, site, path) ? pin->held : pin->pending;
        if (reason)
            json_array_append_new(
                pin->failures, json_pack("{ss ss}", "surrogate", member->name, "reason", reason));
        else
            json_array_append_new(standing, json_string(member->name));
    }
    json_decref(fitting.paths);
}

/* The view takes over the pin's lists. */
static json_t *describe(const struct listed_pin *pin)
{
    const struct place_row *first = pin->places.items;
    json_t *surrogates = first->surrogate ? json_array() : json_null();
    for (size_t i = 0; first->surrogate && i < pin->places.count; i++)
        json_array_append_new(surrogates, json_string(pin->places.items[i].surrogate));
    return json_pack("{ss sI so so so so}", "path", first->path, "size", (json_int_t)first->size,
                     "surrogates", surrogates, "held", pin->held, "pending", pin->pending,
                     "failures", pin->failures);
}

static json_t *describe_all(struct fleet *fleet, struct transaction *transaction,
                            struct place_rows rest)
{
    struct listed_pin *pins = memory_zeroed(rest.count, sizeof *pins);
    size_t count = 0;
    while (rest.count)
        pins[count++] =
            (struct listed_pin){places_cut_object(&rest), json_array(), json_array(), json_array()};
    char *version = manifest_version(transaction);
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    for (size_t i = 0; count > 0 && i < roster.count; i++)
        add_standings(transaction, &roster.members[i], version, pins, count);
    roster_free(&roster);
    free(version);
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(list, describe(&pins[i]));
    free(pins);
    return list;
}

json_t *pins_list(struct fleet *fleet, const char *site, struct page page, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    if (!sites_require(transaction, site, fault))
        return fleet_finish_read(transaction, NULL, fault);
    struct place_rows places = db_pins(transaction, site, page);
    json_t *list = describe_all(fleet, transaction, places);
    rows_free(places.items);
    return fleet_finish_read(transaction, list, fault);
}

static size_t count_places(const json_t *surrogates)
{
    return json_is_array(surrogates) ? json_array_size(surrogates) : 1;
}

static bool check_count(int64_t count, struct fault *fault)
{
    return count <= MAX_PINS || REFUSE(fault, FAULT_CONFLICT,
                                       "there would be over %d pins, which is the limit", MAX_PINS);
}

static bool store(struct transaction *transaction, const char *site, const json_t *objects,
                  const json_t *surrogates, bool by_tenant, struct fault *fault)
{
    size_t places = count_places(surrogates);
    for (size_t i = 0; i < json_array_size(objects); i++) {
        for (size_t j = 0; j < places; j++)
            db_add_pin(transaction,
                       &(struct replica){
                           .site = site,
                           .path = field_text(json_array_get(objects, i), "path"),
                           .surrogate = json_string_value(json_array_get(surrogates, j)),
                           .size = field_integer(json_array_get(objects, i), "size"),
                           .head_size = field_integer(json_array_get(objects, i), "head_size"),
                       });
        db_mark_pin(transaction, site, field_text(json_array_get(objects, i), "path"), by_tenant);
    }
    return check_count(db_pin_count(transaction), fault);
}

static bool check_tenants_count(int64_t count, struct fault *fault)
{
    return count <= MAX_TENANT_PINS ||
           REFUSE(fault, FAULT_FORBIDDEN,
                  "objects: only an admin can give a site more than %d pins", MAX_TENANT_PINS);
}

static bool check_tenants_share(struct transaction *transaction, const struct roster *roster,
                                const char *site, const json_t *surrogates, struct fault *fault)
{
    for (size_t i = 0; i < roster->count; i++) {
        const struct member *member = &roster->members[i];
        int64_t room = assignment_tenant_room(member);
        if (applies(surrogates, member) &&
            db_tenant_pin_bytes(transaction, site, member->name) > room)
            return REFUSE(fault, FAULT_FORBIDDEN,
                          "objects: only an admin can pin more than %s of a site on %s",
                          units_format_size(room).text, member->name);
    }
    return check_tenants_count(db_tenant_pin_count(transaction, site), fault);
}

static bool check_room(struct transaction *transaction, const struct roster *roster,
                       const json_t *surrogates, struct fault *fault)
{
    for (size_t i = 0; i < roster->count; i++) {
        const struct member *member = &roster->members[i];
        if (!applies(surrogates, member))
            continue;
        struct assignment_totals totals =
            assignment_walk(transaction, member, ASSIGNMENT_PINS, NULL, NULL);
        if (totals.unfit)
            return REFUSE(fault, FAULT_CONFLICT,
                          "the pins do not fit on %s: they would take %s more than its static "
                          "partition of %s; pin less there, or raise its --capacity or "
                          "--static-share",
                          member->name,
                          units_format_size(totals.pinned + totals.unfit - totals.room).text,
                          units_format_size(totals.room).text);
    }
    return true;
}

bool pins_add(struct fleet *fleet, const struct caller *caller, const char *site, json_t *objects,
              const json_t *surrogates, struct fault *fault)
{
    if (json_array_size(objects) == 0)
        return REFUSE(fault, FAULT_INVALID, "objects: is empty");
    bool is_tenant = caller_tenant(caller) != NULL;
    int64_t count = (int64_t)json_array_size(objects) * (int64_t)count_places(surrogates);
    if (!check_count(count, fault) || (is_tenant && !check_tenants_count(count, fault)) ||
        !catalogue_complete(fleet, site, objects, fault))
        return false;
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    bool stored =
        sites_require(transaction, site, fault) && roster_require(&roster, surrogates, fault) &&
        store(transaction, site, objects, surrogates, is_tenant, fault) &&
        (!is_tenant || check_tenants_share(transaction, &roster, site, surrogates, fault)) &&
        check_room(transaction, &roster, surrogates, fault);
    roster_free(&roster);
    if (!stored)
        return fleet_abandon(transaction, fault);
    manifest_renew(transaction);
    if (!fleet_publish(fleet, transaction, &fault->error))
        return false;
    log_info("the pins of site %s were added to", site);
    return true;
}

bool pins_remove(struct fleet *fleet, const char *site, const char *path, struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    bool removed = sites_require(transaction, site, fault) &&
                   (db_remove_pin(transaction, site, path) ||
                    REFUSE(fault, FAULT_ABSENT, "%.200s of site %s is not pinned", path, site));
    if (!removed)
        return fleet_abandon(transaction, fault);
    manifest_renew(transaction);
    return fleet_publish(fleet, transaction, &fault->error);
}
