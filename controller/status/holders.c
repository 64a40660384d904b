#include "controller/status/holders.h"

#include <stdlib.h>

#include "common/base/json_fields.h"
#include "controller/core/polls.h"
#include "controller/core/site_lookup.h"
#include "controller/core/view.h"
#include "controller/db/layouts.h"
#include "controller/db/placements.h"
#include "controller/push/assignment.h"
#include "controller/push/rollout.h"

/* {SURROGATE: "static"} for each acknowledged replica. */
static json_t *find_pushed(struct transaction *transaction, const struct roster *roster,
                           const char *site, const char *path)
{
    char *version = manifest_version(transaction);
    struct texts placed =
        db_layout_holders(transaction, db_applied_placement(transaction).layout, site, path);
    json_t *pushed = json_object();
    for (size_t i = 0; i < roster->count; i++) {
        const struct member *member = &roster->members[i];
        if (rollout_confirms(member, version, site, path) &&
            assignment_has(transaction, member, site, path, texts_include(placed, member->name)))
            json_object_set_new(pushed, member->name, json_string("static"));
    }
    rows_free(placed.items);
    free(version);
    return pushed;
}

static void ask_the_rest(struct fleet *fleet, const struct roster *roster, const char *site,
                         const char *path, json_t *partitions)
{
    json_t *asked = json_object();
    for (size_t i = 0; i < roster->count; i++)
        if (!roster->members[i].absent && !json_object_get(partitions, roster->members[i].name))
            json_object_set_new(asked, roster->members[i].name, json_true());
    json_t *question = json_pack("{ss ss}", "site", site, "path", path);
    json_t *answers = polls_ask(fleet, asked, question, POLLS_ANSWER_WAIT);
    const char *name;
    json_t *answer;
    json_object_foreach (answers, name, answer)
        json_object_set(partitions, name,
                        field_is_set(answer, "partition") ? json_object_get(answer, "partition")
                                                          : json_null());
    json_decref(answers);
    json_decref(question);
    json_decref(asked);
}

static json_t *describe(const struct roster *roster, const json_t *partitions)
{
    json_t *holders = json_array();
    json_t *unanswered = json_array();
    for (size_t i = 0; i < roster->count; i++) {
        const char *name = roster->members[i].name;
        json_t *partition = json_object_get(partitions, name);
        if (!partition)
            json_array_append_new(unanswered, json_string(name));
        else if (json_is_string(partition))
            json_array_append_new(holders,
                                  json_pack("{ss sO}", "surrogate", name, "partition", partition));
    }
    return json_pack("{so so}", "holders", holders, "unanswered", unanswered);
}

json_t *holders_find(struct fleet *fleet, const char *site, const char *path, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    json_t *partitions = sites_require(transaction, site, fault)
                             ? find_pushed(transaction, &roster, site, path)
                             : NULL;
    partitions = fleet_finish_read(transaction, partitions, fault);

    json_t *result = NULL;
    if (partitions) {
        ask_the_rest(fleet, &roster, site, path, partitions);
        result = describe(&roster, partitions);
    }
    json_decref(partitions);
    roster_free(&roster);
    return result;
}
