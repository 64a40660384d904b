#include "controller/fleet/status.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/memory.h"
#include "controller/fleet/accounts.h"
#include "controller/fleet/certificates.h"
#include "controller/fleet/fields.h"
#include "controller/fleet/rollout.h"
#include "controller/fleet/sites.h"
#include "controller/fleet/timestamp.h"
#include "controller/state/placements.h"
#include "controller/state/purges.h"
#include "controller/state/sites.h"
#include "controller/state/surrogates.h"

#define ERRORS_LOOKED_BACK (5 * MINUTE)
#define PURGE_OVERDUE (10 * SECOND)
#define CERTIFICATE_NOTICE (14 * DAY)
#define NOTABLE_FAILURE_SHARE 0.05

struct survey {
    struct fleet *fleet;
    struct transaction *transaction;
    struct roster roster;
    int64_t now;
    json_t *problems;
};

#define complain(survey, ...) json_array_append_new((survey)->problems, json_sprintf(__VA_ARGS__))

static struct account_filter since(const struct survey *survey, int64_t start)
{
    return (struct account_filter){
        .window = grains_round((struct window){start, END_OF_TIME}, survey->now)};
}

/* ---- What is wrong ---- */

static json_t *survey_surrogates(struct survey *survey)
{
    int counts[MEMBER_DOWN + 1] = {0};
    for (size_t i = 0; i < survey->roster.count; i++) {
        const struct member *member = &survey->roster.members[i];
        counts[member->state]++;
        if (member->state == MEMBER_DOWN)
            complain(survey, "Surrogate %s is down since %s. Start it, or remove it if it is gone.",
                     member->name, timestamp_format(member->last_report).text);
        else if (field_is_true(member->status, "skewed"))
            complain(survey, "The clock of surrogate %s is off by %" PRId64 " s. Set it by NTP.",
                     member->name, field_integer(member->status, "clock_skew_ms") / 1000);
    }
    if (counts[MEMBER_DRAINING] && !counts[MEMBER_UP])
        complain(survey, "No surrogate is in service. End a drain.");
    return json_pack("{si si si}", "up", counts[MEMBER_UP], "draining", counts[MEMBER_DRAINING],
                     "down", counts[MEMBER_DOWN]);
}

static void survey_errors(struct survey *survey)
{
    struct account_sums sums = state_sum_accounts(
        survey->transaction,
        since(survey, grain_floor(GRAIN_MINUTE, survey->now - ERRORS_LOOKED_BACK)), SITES_APART);
    for (struct account_sums rest = sums; rest.count;) {
        struct account_sums site = accounts_cut_site(&rest);
        json_t *figures = accounts_describe(json_object(), site);
        if (field_number(figures, "origin_failures") >
                NOTABLE_FAILURE_SHARE * field_number(figures, "origin_requests") &&
            sites_require(survey->transaction, site.items->site, &(struct fault){0}))
            complain(survey,
                     "The origin of site %s has failed %" PRId64 " of %" PRId64
                     " requests in the last five minutes. See its log, and the surrogates'.",
                     site.items->site, field_integer(figures, "origin_failures"),
                     field_integer(figures, "origin_requests"));
        json_decref(figures);
    }
    free(sums.items);
}

/* One that is down has been named already. */
static void survey_purges(struct survey *survey)
{
    json_t *lags = state_purge_lags(survey->transaction);
    for (size_t i = 0; i < json_array_size(lags); i++) {
        const json_t *lag = json_array_get(lags, i);
        const struct member *member = roster_find(&survey->roster, field_text(lag, "name"));
        if (member && member->state != MEMBER_DOWN && field_is_set(lag, "since") &&
            survey->now - field_integer(lag, "since") > PURGE_OVERDUE)
            complain(survey,
                     "Surrogate %s has not confirmed a purge of %s. See its log and its disk.",
                     member->name, timestamp_format(field_integer(lag, "since")).text);
    }
    json_decref(lags);
}

static void survey_certificates(struct survey *survey)
{
    json_t *expiries = certificates_expiries(survey->transaction);
    const char *site;
    json_t *value;
    json_object_foreach (expiries, site, value) {
        int64_t expiry = json_integer_value(value);
        if (expiry - survey->now < CERTIFICATE_NOTICE)
            complain(survey, "The certificate of site %s %s at %s. Put a new one.", site,
                     expiry > survey->now ? "expires" : "expired", timestamp_format(expiry).text);
    }
    json_decref(expiries);
}

static void survey_last_placement(struct survey *survey)
{
    json_t *newest = state_placements(survey->transaction, (struct page){"", 1});
    const json_t *last = json_array_get(newest, 0);
    if (field_is_set(last, "error") && !field_is_true(last, "dry_run"))
        complain(survey, "Placement %" PRId64 " failed: %s.", field_integer(last, "id"),
                 field_text(last, "error"));
    json_decref(newest);
}

static json_t *survey_placement(struct survey *survey)
{
    json_t *brief = rollout_brief(survey->fleet, survey->transaction);
    if (field_integer(brief, "failed"))
        complain(survey, "%" PRId64 " of the pushes failed. The current placement says why.",
                 field_integer(brief, "failed"));
    return brief;
}

/* ---- The whole ---- */

static json_t *name_next_step(const struct survey *survey, int64_t sites)
{
    if (!survey->roster.count)
        return json_string("add_surrogate");
    if (!sites)
        return json_string("add_site");
    return state_has_accounts(survey->transaction, ALL_ACCOUNTS) ? NULL
                                                                 : json_string("send_traffic");
}

json_t *status_show(struct fleet *fleet, struct fault *fault)
{
    struct survey survey = {
        .fleet = fleet,
        .transaction = state_read(fleet->state),
        .now = clock_wall(),
        .problems = json_array(),
    };
    struct transaction *transaction = survey.transaction;
    roster_load(&survey.roster, fleet, transaction);
    if (state_has_failed_lately(fleet->state))
        complain(&survey, "The controller cannot write its database. See its log and its disk.");
    json_t *surrogates = survey_surrogates(&survey);
    survey_errors(&survey);
    survey_purges(&survey);
    survey_certificates(&survey);
    survey_last_placement(&survey);
    json_t *placement = survey_placement(&survey);
    int64_t sites = state_site_count(transaction);
    // clang-format off
    json_t *status = json_pack("{ss ss so so? so sI ss so? so so}",
        "version", PACKAGE_VERSION,
        "time", timestamp_format(survey.now).text,
        "problems", survey.problems,
        "next_step", name_next_step(&survey, sites),
        "surrogates", surrogates,
        "sites", (json_int_t)sites,
        "algorithm", fleet->settings->algorithm,
        "placement", placement,
        "last_hour", accounts_total(transaction, since(&survey, survey.now - HOUR)),
        "this_month", accounts_total(transaction, since(&survey, grain_floor(GRAIN_MONTH, survey.now))));
    // clang-format on
    roster_free(&survey.roster);
    return fleet_finish_read(transaction, status, fault);
}
