#include "controller/acme/coverage.h"

#include <stdio.h>
#include <sys/param.h>

#include "controller/members/roster.h"

#define NOTE(reach, ...) snprintf((reach)->note, sizeof(reach)->note, __VA_ARGS__)

/* Surrogates route by their own pings, so one without the controller still gets clients. */
static bool answers_peers(const struct roster *roster, const struct member *silent)
{
    for (size_t i = 0; silent->status->state != MEMBER_DOWN && i < roster->count; i++) {
        const struct member *witness = &roster->members[i];
        if (witness->state != MEMBER_DOWN &&
            witness->status->unreachable_count < MEMBER_MOST_PROBLEMS &&
            !member_status_why_unreachable(witness->status, silent->name))
            return true;
    }
    return false;
}

static bool has_undrained(const struct roster *roster)
{
    for (size_t i = 0; i < roster->count; i++)
        if (roster->members[i].state == MEMBER_UP)
            return true;
    return false;
}

/* An older release does not say whether it answers DNS. A drained surrogate still does answer. */
static bool may_be_asked(const struct roster *roster, const struct member *member,
                         enum acme_method method)
{
    const struct challenge_progress *progress = &member->status->challenges;
    if (!member->key_id || (member->absent && !answers_peers(roster, member)))
        return false;
    return method == ACME_DNS ? progress->answers_dns || !progress->is_reported
                              : !member->drained || !has_undrained(roster);
}

static void count_member(struct acme_reach *reach, const struct member *member, int64_t latest)
{
    const struct challenge_progress *progress = &member->status->challenges;
    reach->offer = MIN(reach->offer, progress->offer <= latest ? progress->offer : 0);
    reach->is_possible |= member->state != MEMBER_DOWN && progress->is_reported;
    if (!progress->is_reported)
        NOTE(reach, "Surrogate %s is too old to answer ACME challenges. Upgrade it.", member->name);
    else if (member->absent)
        NOTE(reach,
             "Surrogate %s answers its peers but not the controller, so it cannot get the "
             "challenges. Reconnect it, or stop it.",
             member->name);
}

static void survey_method(struct acme_reach *reach, const struct roster *roster,
                          enum acme_method method, int64_t latest)
{
    reach->offer = latest;
    for (size_t i = 0; i < roster->count; i++)
        if (may_be_asked(roster, &roster->members[i], method))
            count_member(reach, &roster->members[i], latest);
    if (!reach->is_possible && !reach->note[0])
        NOTE(reach, "%s",
             method == ACME_DNS ? "A wildcard needs DNS-01, and no running surrogate answers DNS. "
                                  "Give them --dns-listen."
                                : "No surrogate is running to answer the challenges. Start one.");
}

void coverage_survey(struct fleet *fleet, int64_t latest, const json_t *zones,
                     struct acme_reaches *reaches)
{
    struct transaction *transaction = db_read(fleet->db);
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    db_end(transaction);
    struct acme_reach *dns = &reaches->by_method[ACME_DNS];
    survey_method(&reaches->by_method[ACME_HTTP], &roster, ACME_HTTP, latest);
    if (json_array_size(zones))
        survey_method(dns, &roster, ACME_DNS, latest);
    else
        NOTE(dns, "A wildcard needs DNS-01, and the fleet has no DNS zone. Put one under \"names\" "
                  "in the routing document, and delegate it to the surrogates.");
    for (size_t i = 0; i < MIN(json_array_size(zones), (size_t)ROUTING_MAX_NAMES); i++)
        domain_parse(json_string_value(json_array_get(zones, i)),
                     &reaches->zones[reaches->zone_count++], &(struct error){0});
    roster_free(&roster);
}
