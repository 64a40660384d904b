#include "controller/status/problems.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/files.h"
#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/base/timestamp.h"
#include "common/base/units.h"
#include "common/protocol/fleet.h"
#include "controller/auth/authority.h"
#include "controller/core/site_lookup.h"
#include "controller/core/view.h"
#include "controller/core/x509.h"
#include "controller/db/placements.h"
#include "controller/db/purges.h"
#include "controller/db/sites.h"
#include "controller/members/ca_replacement.h"
#include "controller/members/claims.h"
#include "controller/push/rollout.h"
#include "controller/sites/older_sites.h"
#include "controller/status/certificate_problems.h"
#include "controller/status/controllers.h"
#include "controller/usage/accounts.h"

#define ERRORS_LOOKED_BACK (5 * MINUTE)
#define PURGE_OVERDUE (10 * SECOND)
#define AUTHORITY_NOTICE (365 * DAY)
#define NOTABLE_FAILURE_SHARE 0.05
#define LEAST_ROOM (32 * MIB) /* the database's log alone may take half of that */

enum {
    NOTABLE_ERRORS = 10
};

struct survey {
    struct fleet *fleet;
    struct transaction *transaction;
    const struct roster *roster;
    const struct caller *tenant; /* or NULL */
    int64_t now;
    struct fleet_problems problems;
};

/* A kind that is not named here is the fleet's own. */
static bool concerns_tenant(const struct survey *survey, const char *kind, const char *subject)
{
    if (strcmp(kind, "acme_host") != 0)
        return (strcmp(kind, "origin_failures") == 0 || strcmp(kind, "certificate_expiry") == 0 ||
                strcmp(kind, "certificate_start") == 0) &&
               caller_reaches(survey->tenant, subject);
    char *owner = db_host_owner(survey->transaction, subject);
    bool concerns = owner && caller_reaches(survey->tenant, owner);
    free(owner);
    return concerns;
}

/* Takes over `text`, which is NULL if it was not UTF-8. */
static void add(void *context, const char *kind, const char *subject, json_t *text)
{
    struct survey *survey = context;
    if (!text || (survey->tenant && !concerns_tenant(survey, kind, subject))) {
        json_decref(text);
        return;
    }
    struct fleet_problems *problems = &survey->problems;
    problems->items = memory_resize(problems->items, problems->count + 1, sizeof *problems->items);
    problems->items[problems->count++] =
        (struct fleet_problem){memory_copy_text(kind), memory_copy_text(subject), text};
}

#define complain(survey, kind, subject, ...) add(survey, kind, subject, json_sprintf(__VA_ARGS__))

/* ---- The controller ---- */

static void survey_controller(struct survey *survey)
{
    if (db_has_failed_lately(survey->fleet->db))
        complain(survey, "controller_write", "",
                 "The controller cannot write its database. See its log and its disk.");
    int64_t room = files_room(survey->fleet->settings->state_dir);
    if (room >= 0 && room < LEAST_ROOM)
        complain(survey, "controller_disk", "",
                 "The controller's disk has only %s left. Free some space.",
                 units_format_size(room).text);
    int64_t jump = clock_ignored_jump();
    if (jump)
        complain(survey, "controller_clock", "",
                 "The controller's clock has jumped by %+" PRId64 " s, which it ignores unless "
                 "that lasts and the surrogates follow. Set all clocks by NTP.",
                 jump / SECOND);
}

static void survey_standbys(struct survey *survey)
{
    struct controller_counts counts;
    json_t *controllers = controllers_list(survey->fleet, survey->transaction, &counts);
    size_t i;
    json_t *item;
    json_array_foreach (controllers, i, item)
        if (strcmp(field_text(item, "state"), "down") == 0)
            complain(survey, "controller_down", field_text(item, "url"),
                     "The controller at %s is down%s.", field_text(item, "url"),
                     counts.standing_by ? "" : ", and no other stands by");
    json_decref(controllers);
}

static void survey_authority(struct survey *survey)
{
    const X509 *authority = authority_newest(survey->fleet->authority)->identity.leaf;
    int64_t start = pki_instant(X509_get0_notBefore(authority));
    int64_t end = pki_instant(X509_get0_notAfter(authority));
    bool is_early = survey->now < start;
    if (is_early || end - survey->now < AUTHORITY_NOTICE)
        complain(survey, "authority", "",
                 "The fleet's authority is valid only %s %s. If the controller's clock is right, "
                 "run: surrogatectl ca replace",
                 is_early ? "from" : "until", timestamp_format(is_early ? start : end).text);
}

static void survey_replacement(struct survey *survey)
{
    json_t *state = ca_replacement_describe(survey->fleet, survey->transaction, survey->roster);
    if (field_is_set(state, "next_step"))
        complain(survey, "ca_replacement", "", "%s", field_text(state, "next_step"));
    size_t i;
    json_t *item;
    json_array_foreach (json_object_get(state, "waiting_for"), i, item)
        complain(survey, "ca_holdout", field_text(item, "surrogate"), "%s",
                 field_text(item, "text"));
    json_array_foreach (json_object_get(state, "warnings"), i, item)
        add(survey, "ca_files", "", json_incref(item));
    json_decref(state);
}

/* ---- The surrogates ---- */

static void survey_clock(struct survey *survey, const struct member *member)
{
    int64_t skew = member->status->skew.ms.value / 1000;
    if (member->status->skew.is_controllers)
        complain(survey, "clock", member->name,
                 "The controller's clock is off by %" PRId64 " s from the clock of surrogate %s. "
                 "Set both by NTP.",
                 -skew, member->name);
    else if (member->status->skew.is_notable)
        complain(survey, "clock", member->name,
                 "The clock of surrogate %s is off by %" PRId64 " s. Set it by NTP.", member->name,
                 skew);
}

static void survey_presence(struct survey *survey)
{
    int counts[MEMBER_DOWN + 1] = {0};
    for (size_t n = 0; n < survey->roster->count; n++) {
        const struct member *member = &survey->roster->members[n];
        counts[member->state]++;
        if (member->state == MEMBER_DOWN)
            complain(survey, "down", member->name,
                     "Surrogate %s is down since %s. Start it, or remove it if it is gone.",
                     member->name, timestamp_format(member->last_report).text);
        else
            survey_clock(survey, member);
        if (member->state != MEMBER_DOWN && older_sites_are_on(survey->fleet, member->name))
            complain(survey, "outdated", member->name,
                     "Surrogate %s is too old for the keys of some sites. It does not serve those "
                     "with keys that it could not enforce. Upgrade it.",
                     member->name);
    }
    if (counts[MEMBER_DRAINING] && !counts[MEMBER_UP])
        complain(survey, "all_drained", "", "No surrogate is in service. End a drain.");
}

/* Static DNS records came with the release that reports on challenges. */
static void survey_nameservers(struct survey *survey)
{
    json_t *routing = NULL;
    for (size_t n = 0; n < survey->roster->count; n++) {
        const struct member *member = &survey->roster->members[n];
        if (member->state == MEMBER_DOWN || member->status->challenges.is_reported)
            continue;
        routing = routing ? routing : routing_for_surrogates(survey->transaction);
        if (json_array_size(json_object_get(routing, "records")))
            complain(survey, "outdated", member->name,
                     "Surrogate %s is too old for the records of the routing document. If it "
                     "answers DNS, it denies them. Upgrade it.",
                     member->name);
    }
    json_decref(routing);
}

static void survey_duplicates(struct survey *survey)
{
    json_t *refused = claims_list_refused(survey->fleet);
    const char *name;
    json_t *address;
    json_object_foreach (refused, name, address)
        complain(survey, "duplicate", name,
                 "Two running surrogates are named %s, and the later one%s%s is refused. Stop it, "
                 "or give it a --name of its own and an empty --cache-dir and --state-dir.",
                 name, json_string_length(address) ? " at " : "", json_string_value(address));
    json_decref(refused);
}

static void survey_own_words(struct survey *survey)
{
    for (size_t n = 0; n < survey->roster->count; n++) {
        const struct member *member = &survey->roster->members[n];
        const struct reported_problem *told = member->status->problems;
        for (size_t i = 0; member->state != MEMBER_DOWN && i < member->status->problem_count; i++)
            complain(survey, told[i].kind, member->name, "Surrogate %s %s", member->name,
                     told[i].text);
    }
}

/* One problem for each surrogate that runs and that some cannot reach, however many those are. */
static void survey_peer(struct survey *survey, const struct member *peer)
{
    const struct member *first = NULL;
    const char *cause = "";
    size_t count = 0;
    for (size_t n = 0; n < survey->roster->count; n++) {
        const struct member *member = &survey->roster->members[n];
        const char *its_cause = member_status_why_unreachable(member->status, peer->name);
        if (member->state != MEMBER_DOWN && its_cause && !count++) {
            first = member;
            cause = its_cause;
        }
    }
    if (!first)
        return;
    char *others = count > 1 ? memory_format(" and %zu more", count - 1) : NULL;
    complain(survey, "peer", peer->name,
             "Surrogate %s%s cannot reach peer %s at %s: %s. See the firewalls, the clocks and "
             "--peer-advertise.",
             first->name, others ? others : "", peer->name, peer->peer_address, cause);
    free(others);
}

static void survey_peers(struct survey *survey)
{
    for (size_t n = 0; n < survey->roster->count; n++)
        if (survey->roster->members[n].state != MEMBER_DOWN)
            survey_peer(survey, &survey->roster->members[n]);
}

/* One that is down has been named already. A purge from the future is from before a jump. */
static void survey_purges(struct survey *survey)
{
    struct lag_rows lags = db_purge_lags(survey->transaction);
    for (size_t i = 0; i < lags.count; i++) {
        const char *name = lags.items[i].name;
        int64_t since = lags.items[i].since.value;
        const struct member *member = roster_find(survey->roster, name);
        if (!since || llabs(survey->now - since) <= PURGE_OVERDUE)
            continue;
        if (!member)
            complain(survey, "purge", name,
                     "Surrogate %s has joined but never reported, so purges stay pending. Start "
                     "it, or remove it if it is gone.",
                     name);
        else if (member->state != MEMBER_DOWN)
            complain(survey, "purge", name,
                     "Surrogate %s has not confirmed a purge of %s. See its log and its disk.",
                     name, timestamp_format(since).text);
    }
    rows_free(lags.items);
}

/* ---- Traffic ---- */

static bool is_notable(const struct account_sum *sum, enum counter part, enum counter whole)
{
    return (double)sum->totals[part] > NOTABLE_FAILURE_SHARE * (double)sum->totals[whole];
}

/* Returns whether the site explains the surrogates' errors in it, or is gone. */
static bool survey_site(struct survey *survey, struct account_sums site)
{
    const char *name = site.items->site;
    struct account_sum total = {0};
    for (const struct account_sum *sum = site.items; sum < site.items + site.count; sum++)
        account_sum_add(&total, sum);
    if (!sites_require(survey->transaction, name, &(struct fault){0}))
        return true;
    if (!is_notable(&total, COUNTER_ORIGIN_FAILURES, COUNTER_ORIGIN_REQUESTS))
        return false;
    complain(survey, "origin_failures", name,
             "The origin of site %s has failed %" PRId64 " of %" PRId64
             " requests in the last five minutes. See its log, and %s.",
             name, total.totals[COUNTER_ORIGIN_FAILURES], total.totals[COUNTER_ORIGIN_REQUESTS],
             survey->tenant ? "the site's recent requests" : "the surrogates'");
    return true;
}

/* Takes a site's traffic out of the surrogates' sums. */
static void leave_out(struct account_sums surrogates, struct account_sums site)
{
    for (const struct account_sum *sum = site.items; sum < site.items + site.count; sum++) {
        struct account_sums own = accounts_of(surrogates, sum->surrogate);
        for (size_t i = 0; own.count && i < COUNTER_COUNT; i++)
            own.items->totals[i] -= MIN(sum->totals[i], own.items->totals[i]);
    }
}

static void survey_errors(struct survey *survey, const char *name, const struct account_sum *sum)
{
    if (sum->totals[COUNTER_ERRORS] >= NOTABLE_ERRORS &&
        is_notable(sum, COUNTER_ERRORS, COUNTER_REQUESTS))
        complain(survey, "errors", name,
                 "Surrogate %s has answered %" PRId64 " of %" PRId64
                 " requests in the last five minutes with a 5xx of its own. See its log.",
                 name, sum->totals[COUNTER_ERRORS], sum->totals[COUNTER_REQUESTS]);
    else if (sum->totals[COUNTER_ORIGIN_FAILURES] >= NOTABLE_ERRORS &&
             is_notable(sum, COUNTER_ORIGIN_FAILURES, COUNTER_ORIGIN_REQUESTS))
        complain(survey, "errors", name,
                 "Surrogate %s has failed %" PRId64 " of %" PRId64 " requests to origins in the "
                 "last five minutes, which others have not. See its log and its network.",
                 name, sum->totals[COUNTER_ORIGIN_FAILURES], sum->totals[COUNTER_ORIGIN_REQUESTS]);
}

static void survey_traffic(struct survey *survey)
{
    struct account_filter lately =
        accounts_since(grain_floor(GRAIN_MINUTE, survey->now - ERRORS_LOOKED_BACK), survey->now);
    lately.tenant = survey->tenant ? caller_tenant(survey->tenant) : NULL;
    struct account_sums surrogates = db_sum_accounts(survey->transaction, lately, SITES_TOGETHER);
    lately.sites = db_sites_with_failures(survey->transaction, lately);
    struct account_sums failing = db_sum_accounts(survey->transaction, lately, SITES_APART);
    for (struct account_sums rest = failing; rest.count;) {
        struct account_sums site = accounts_cut_site(&rest);
        if (survey_site(survey, site))
            leave_out(surrogates, site);
    }
    for (const struct account_sum *sum = surrogates.items;
         sum < surrogates.items + surrogates.count; sum++)
        if (roster_find(survey->roster, sum->surrogate))
            survey_errors(survey, sum->surrogate, sum);
    json_decref(lately.sites);
    free(failing.items);
    free(surrogates.items);
}

/* ---- Sites and placements ---- */

static void survey_certificates(struct survey *survey)
{
    certificate_problems_list(survey->fleet, survey->transaction, add, survey);
}

static void survey_placements(struct survey *survey)
{
    struct placement_row *last =
        db_placements(survey->transaction, (struct page){"", .limit = 1}).items;
    if (last && last->digest.error && !last->dry_run)
        complain(survey, "placement", "", "Placement %" PRId64 " failed: %s.", last->id,
                 last->digest.error);
    rows_free(last);
    int64_t failed = rollout_totals(survey->fleet, survey->transaction).failed;
    if (failed)
        complain(survey, "pushes", "",
                 "%" PRId64 " of the pushes failed. The current placement says why.", failed);
}

struct fleet_problems problems_list(struct fleet *fleet, struct transaction *transaction,
                                    const struct roster *roster)
{
    static void (*const checks[])(struct survey * survey) = {
        survey_controller, survey_standbys,     survey_presence,  survey_nameservers,
        survey_duplicates, survey_traffic,      survey_purges,    survey_own_words,
        survey_peers,      survey_certificates, survey_authority, survey_replacement,
        survey_placements};
    struct survey survey = {fleet, transaction, roster, .now = clock_wall()};
    for (size_t i = 0; i < COUNT_OF(checks); i++)
        checks[i](&survey);
    return survey.problems;
}

struct fleet_problems problems_of_tenant(struct fleet *fleet, struct transaction *transaction,
                                         const struct roster *roster, const struct caller *tenant)
{
    struct survey survey = {fleet, transaction, roster, tenant, .now = clock_wall()};
    survey_traffic(&survey);
    survey_certificates(&survey);
    return survey.problems;
}

void problems_free(struct fleet_problems *problems)
{
    for (size_t i = 0; i < problems->count; i++) {
        free(problems->items[i].kind);
        free(problems->items[i].subject);
        json_decref(problems->items[i].text);
    }
    free(problems->items);
}
