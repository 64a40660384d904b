#include "controller/push/pins.h"

#include <stdlib.h>

#include "common/base/log.h"
#include "controller/catalogue/catalogue.h"
#include "controller/core/fields.h"
#include "controller/core/site_lookup.h"
#include "controller/core/view.h"
#include "controller/db/pins.h"
#include "controller/push/assignment.h"
#include "controller/push/rollout.h"

enum {
    MAX_PINS = 100000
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

static void add_standings(struct transaction *transaction, const struct member *member,
                          const char *version, const char *site, json_t *pins)
{
    struct fitting fitting = {site, json_object()};
    assignment_walk(transaction, member, ASSIGNMENT_PINS, note_fitting, &fitting);
    for (size_t i = 0; i < json_array_size(pins); i++) {
        json_t *pin = json_array_get(pins, i);
        if (!applies(json_object_get(pin, "surrogates"), member))
            continue;
        const char *path = field_text(pin, "path");
        const char *reason = json_object_get(fitting.paths, path)
                                 ? rollout_failure(member, version, site, path)
                                 : "the static partition has no room for it";
        const char *standing =
            rollout_confirms_pin(member, version, site, path) ? "held" : "pending";
        if (reason)
            json_array_append_new(
                json_object_get(pin, "failures"),
                json_pack("{ss ss}", "surrogate", member->name, "reason", reason));
        else
            json_array_append_new(json_object_get(pin, standing), json_string(member->name));
    }
    json_decref(fitting.paths);
}

json_t *pins_list(struct fleet *fleet, const char *site, struct page page, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    json_t *pins =
        sites_require(transaction, site, fault) ? db_pins(transaction, site, page) : NULL;
    for (size_t i = 0; i < json_array_size(pins); i++)
        json_object_update_new(json_array_get(pins, i),
                               json_pack("{s[] s[] s[]}", "held", "pending", "failures"));
    char *version = manifest_version(transaction);
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    for (size_t i = 0; json_array_size(pins) > 0 && i < roster.count; i++)
        add_standings(transaction, &roster.members[i], version, site, pins);
    roster_free(&roster);
    free(version);
    return fleet_finish_read(transaction, pins, fault);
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
                  const json_t *surrogates, struct fault *fault)
{
    size_t places = count_places(surrogates);
    for (size_t i = 0; i < json_array_size(objects); i++)
        for (size_t j = 0; j < places; j++)
            db_add_pin(transaction,
                       &(struct replica){
                           .site = site,
                           .path = field_text(json_array_get(objects, i), "path"),
                           .surrogate = json_string_value(json_array_get(surrogates, j)),
                           .size = field_integer(json_array_get(objects, i), "size"),
                           .head_size = field_integer(json_array_get(objects, i), "head_size"),
                       });
    return check_count(db_pin_count(transaction), fault);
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

bool pins_add(struct fleet *fleet, const char *site, json_t *objects, const json_t *surrogates,
              struct fault *fault)
{
    if (json_array_size(objects) == 0)
        return REFUSE(fault, FAULT_INVALID, "objects: is empty");
    if (!check_count((int64_t)json_array_size(objects) * (int64_t)count_places(surrogates),
                     fault) ||
        !catalogue_complete(fleet, site, objects, fault))
        return false;
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    bool stored = sites_require(transaction, site, fault) &&
                  roster_require(&roster, surrogates, fault) &&
                  store(transaction, site, objects, surrogates, fault) &&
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
