#include "controller/logs/canvass.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/base/timestamp.h"
#include "controller/core/polls.h"
#include "controller/usage/accounts.h"

static json_t *make_filter(const struct caller *caller, const json_t *query)
{
    static const char *const passed_on[] = {
        "request_id", "origin_request_id", "status", "client", "target", "cache"};
    json_t *filter = json_object();
    for (size_t i = 0; i < COUNT_OF(passed_on); i++)
        if (field_is_set(query, passed_on[i]))
            json_object_set(filter, passed_on[i], json_object_get(query, passed_on[i]));
    const char *site = field_text(query, "site");
    if (*site)
        json_object_set_new(filter, "sites",
                            json_pack("{sI}", site, (json_int_t)caller_site_since(caller, site)));
    else if (caller->sites)
        json_object_set(filter, "sites", caller->sites);
    return filter;
}

/* NULL if it can answer. Nothing waits for one that cannot. */
static const char *why_not_asked(const struct member *member)
{
    return member->absent                           ? "down"
           : !member->status->knows_recent_requests ? "older_release"
           : !member->status->keeps_recent_requests ? "off"
                                                    : NULL;
}

/* A deleted site's requests can still be searched. */
static bool load_roster(struct canvass *canvass, const json_t *query, struct fault *fault)
{
    const char *surrogate = field_text(query, "surrogate");
    struct account_filter of_site = {.site = json_string_value(json_object_get(query, "site"))};
    struct transaction *transaction = db_read(canvass->fleet->db);
    if (*surrogate)
        roster_load_one(&canvass->roster, canvass->fleet, transaction, surrogate);
    else
        roster_load(&canvass->roster, canvass->fleet, transaction);
    bool exists = accounts_check_filter(transaction, of_site, fault) &&
                  (!*surrogate || canvass->roster.count ||
                   REFUSE(fault, FAULT_ABSENT, "no surrogate named \"%s\" has joined", surrogate));
    return fleet_finish_read(transaction, exists ? json_true() : NULL, fault) != NULL;
}

bool canvass_begin(struct canvass *canvass, struct fleet *fleet, const struct caller *caller,
                   const char *subject, const json_t *query, struct fault *fault)
{
    *canvass = (struct canvass){.fleet = fleet};
    if (!load_roster(canvass, query, fault)) {
        roster_free(&canvass->roster);
        return false;
    }
    canvass->question = json_pack("{ss so}", "log", subject, "filter", make_filter(caller, query));
    canvass->reasons = json_object();
    canvass->names =
        (const char **)memory_zeroed(canvass->roster.count + 1, sizeof *canvass->names);
    for (size_t i = 0; i < canvass->roster.count; i++) {
        const struct member *member = &canvass->roster.members[i];
        const char *reason = why_not_asked(member);
        if (reason)
            json_object_set_new(canvass->reasons, member->name, json_string(reason));
        else
            canvass->names[canvass->count++] = member->name;
    }
    return true;
}

json_t *canvass_ask(struct canvass *canvass, json_t *asked)
{
    json_t *answers = polls_ask(canvass->fleet, asked, canvass->question, POLLS_ANSWER_WAIT);
    json_t *logs = json_object();
    const char *name;
    json_t *unused;
    json_object_foreach (asked, name, unused) {
        json_t *log = json_object_get(json_object_get(answers, name), "log");
        if (json_is_object(log))
            json_object_set(logs, name, log);
        else
            json_object_set_new(canvass->reasons, name, json_string("late"));
        canvass->since = MAX(canvass->since, field_integer(log, "since"));
    }
    json_decref(answers);
    json_decref(asked);
    return logs;
}

json_t *canvass_end(struct canvass *canvass, json_t *reply)
{
    json_t *unanswered = json_array();
    for (size_t i = 0; i < canvass->roster.count; i++)
        if (json_object_get(canvass->reasons, canvass->roster.members[i].name))
            json_array_append_new(unanswered, json_string(canvass->roster.members[i].name));
    json_object_set_new(reply, "unanswered", unanswered);
    json_object_set_new(reply, "reasons", canvass->reasons);
    json_object_set_new(reply, "since",
                        canvass->since ? json_string(timestamp_format_finely(canvass->since).text)
                                       : json_null());
    json_decref(canvass->question);
    free((void *)canvass->names);
    roster_free(&canvass->roster);
    return reply;
}
