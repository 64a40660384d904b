#include "controller/status/explain.h"

#include <inttypes.h>

#include "common/base/host_name.h"
#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "controller/core/locator.h"
#include "controller/core/polls.h"
#include "controller/core/site_lookup.h"
#include "controller/members/roster.h"

#define TRIAL_WAIT (15 * SECOND)

/* By a part of the reason that a surrogate gives. */
static const struct {
    const char *reason;
    const char *advice;
} remedies[] = {
    {"sets a cookie",
     "Have the origin leave Set-Cookie out, or start the surrogates with --set-cookie strip."},
    {"neither fresh",
     "Have the origin send Cache-Control: max-age, above any Age; or give the site a default_ttl."},
    {"no-store", "If it is the same for everyone, have the origin send Cache-Control: max-age."},
    {"private", "If it is the same for everyone, have the origin send Cache-Control: public."},
    {"credentials", "If it is the same for everyone, have the origin send Cache-Control: public."},
    {"only what is pushed", "Pin it, or set the site's store_on_miss."},
    {"larger than the cache", "Give the surrogates more --capacity."},
    {"no reply came", "Check the site's origins; the surrogate's log has the cause."},
};

static const char *advise(const char *reason)
{
    for (size_t i = 0; i < COUNT_OF(remedies); i++)
        if (strstr(reason, remedies[i].reason))
            return remedies[i].advice;
    return NULL;
}

static void conclude(json_t *reply, json_t *summary, const char *advice)
{
    json_object_set_new(reply, "summary", summary);
    if (advice)
        json_object_set_new(reply, "advice", json_string(advice));
}

static void conclude_from_trial(json_t *reply, const json_t *trial)
{
    const char *reason = field_text(trial, "not_stored");
    int64_t seconds = field_integer(trial, "fresh_seconds");
    if (!field_is_set(trial, "status"))
        conclude(reply, json_string("It is not cached: the origin gave no valid reply."),
                 advise(reason));
    else if (*reason)
        conclude(reply,
                 json_sprintf("It is not cached: the origin answers %" PRId64 ", and %s.",
                              field_integer(trial, "status"), reason),
                 field_integer(trial, "status") >= 400
                     ? "Check the URL. An error is kept only if the origin gives it a lifetime."
                     : advise(reason));
    else if (!seconds)
        conclude(reply,
                 json_string("It can be stored, but is stale at once, so every request reaches "
                             "the origin."),
                 "Have the origin send Cache-Control: max-age, or give the site a force_ttl.");
    else
        conclude(reply,
                 json_sprintf("No surrogate has a fresh copy now. The origin answers %" PRId64
                              ", which can be stored and stays fresh for %" PRId64 " s.",
                              field_integer(trial, "status"), seconds),
                 NULL);
}

/* NULL if it is of a site that is not the caller's: a surrogate may have older sites, or fewer. */
static json_t *find_explanation(const json_t *answers, const char *surrogate,
                                const struct caller *caller)
{
    json_t *explanation = json_object_get(json_object_get(answers, surrogate), "explanation");
    return !field_is_set(explanation, "site") ||
                   caller_reaches(caller, field_text(explanation, "site"))
               ? explanation
               : NULL;
}

static void try_origin(struct fleet *fleet, const struct caller *caller, json_t *request,
                       const char *surrogate, json_t *reply)
{
    json_object_del(request, "method"); /* What a HEAD finds, a GET has stored. */
    json_t *asked = json_pack("{sb}", surrogate, true);
    json_t *question = json_pack("{sO sb}", "request", request, "trial", true);
    json_t *answers = polls_ask(fleet, asked, question, TRIAL_WAIT);
    json_t *trial = json_object_get(find_explanation(answers, surrogate, caller), "trial");
    if (json_is_object(trial)) {
        json_object_set_new(trial, "surrogate", json_string(surrogate));
        json_object_set(reply, "trial", trial);
        conclude_from_trial(reply, trial);
    } else {
        conclude(reply,
                 json_sprintf("No surrogate has a fresh copy now. %s was to ask the origin, and "
                              "has not told what came of it.",
                              surrogate),
                 "The origin may be slow, or the surrogate gone; its log has the cause.");
    }
    json_decref(answers);
    json_decref(question);
    json_decref(asked);
}

/* The rows that have the field; unless `value` is NULL, with that text. */
static size_t count_rows(const json_t *rows, const char *field, const char *value,
                         const json_t **first)
{
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i);
        if (field_is_set(row, field) && (!value || strcmp(field_text(row, field), value) == 0) &&
            count++ == 0)
            *first = row;
    }
    return count;
}

static void sum_up(struct fleet *fleet, const struct explain_question *question, json_t *request,
                   json_t *reply)
{
    const json_t *rows = json_object_get(reply, "surrogates");
    const json_t *row = NULL;
    size_t hits =
        count_rows(rows, "outcome", "hit", &row) + count_rows(rows, "outcome", "stale", &row);
    if (hits) {
        conclude(reply,
                 json_sprintf("It is cached on %zu of %zu %s.", hits, json_array_size(rows),
                              json_array_size(rows) == 1 ? "surrogate" : "surrogates"),
                 count_rows(rows, "source", "origin", &row)
                     ? "The others take it from a peer only if they know of its copy, and the "
                       "origin is not nearer."
                     : NULL);
    } else if (count_rows(rows, "varies_by", NULL, &row)) {
        conclude(
            reply,
            json_sprintf("It is cached, but only for requests that differ from this one in %s.",
                         field_text(row, "varies_by")),
            "Give those headers as your clients send them. If they differ from client to client, "
            "as Cookie does, most will miss.");
    } else if (count_rows(rows, "outcome", "miss", &row) ||
               count_rows(rows, "outcome", "revalidate", &row)) {
        if (question->may_probe)
            try_origin(fleet, question->caller, request, field_text(row, "name"), reply);
        else
            conclude(reply, json_string("No surrogate has a fresh copy now."), NULL);
    } else if (count_rows(rows, "outcome", "bypass", &row)) {
        conclude(reply, json_sprintf("It passes the cache by. %s", field_text(row, "reason")),
                 NULL);
    } else if (count_rows(rows, "location", NULL, &row)) {
        conclude(reply,
                 json_sprintf("The surrogates redirect it with %" PRId64 " to %s",
                              field_integer(row, "status"), field_text(row, "location")),
                 NULL);
    } else if (count_rows(rows, "source", "none", &row)) {
        conclude(
            reply,
            json_sprintf("The surrogates answer by themselves, with %s", field_text(row, "reason")),
            field_is_set(reply, "site")
                ? NULL
                : "Use one of a site's hosts in the URL, or add a site for this one.");
    } else {
        conclude(reply, json_string("No surrogate answered."),
                 "Start one, or see which are down in the list of surrogates.");
    }
}

/* A released surrogate gives no "own_answer", but its reason starts with the status. */
static void name_outcome(json_t *row)
{
    if (field_is_set(row, "own_answer"))
        json_object_set(row, "outcome", json_object_get(row, "own_answer"));
    else if (strcmp(field_text(row, "outcome"), "refused") == 0 &&
             field_text(row, "reason")[0] == '3')
        json_object_set_new(row, "outcome", json_string("redirect"));
    json_object_del(row, "own_answer");
}

/* `fields` ends with NULL. */
static void lift_fields(json_t *reply, json_t *row, const char *const *fields, bool is_wanted)
{
    for (; *fields; fields++) {
        if (is_wanted && field_is_set(row, *fields))
            json_object_set(reply, *fields, json_object_get(row, *fields));
        json_object_del(row, *fields);
    }
}

/* What follows from the site is told once, and the plan as the first surrogate has made it. */
static void add_row(json_t *reply, const char *name, json_t *explanation)
{
    static const char *const of_site[] = {"site", "key", "rule", NULL};
    static const char *const of_plan[] = {"rules",     "pool",    "origin_target", "variant",
                                          "ambiguity", "country", "notes",         NULL};
    if (!field_is_set(explanation, "outcome")) {
        json_array_append_new(json_object_get(reply, "unanswered"), json_string(name));
        return;
    }
    json_t *row = json_pack("{ss}", "name", name);
    json_object_update_missing(row, explanation);
    name_outcome(row);
    if (field_is_set(row, "rules") && field_is_set(reply, "rules") &&
        !json_equal(json_object_get(row, "rules"), json_object_get(reply, "rules")))
        json_array_append_new(json_object_get(reply, "notes"),
                              json_sprintf("Other rules match on %s: it has another version of "
                                           "the site, or another --geoip.",
                                           name));
    lift_fields(reply, row, of_site, true);
    lift_fields(reply, row, of_plan, !field_is_set(reply, "rules"));
    json_array_append_new(json_object_get(reply, "surrogates"), row);
}

/* A released surrogate, which lists no rules, takes any request for a GET. */
static bool has_ignored_method(const json_t *explanation, const json_t *request)
{
    const char *method = field_text(request, "method");
    return *method && strcmp(method, "GET") != 0 && strcmp(method, "HEAD") != 0 &&
           field_is_set(explanation, "site") && !field_is_set(explanation, "rules");
}

/* Its refusals and redirects hold for any method, and all else would go to the origin. */
static void correct_for_method(json_t *explanation)
{
    if (strcmp(field_text(explanation, "outcome"), "refused") == 0)
        return;
    json_object_del(explanation, "copy");
    json_object_del(explanation, "peer");
    json_object_del(explanation, "varies_by");
    json_object_update_new(explanation,
                           json_pack("{ss ss ss}", "outcome", "bypass", "source", "origin",
                                     "reason", "Only GET and HEAD are answered from the cache."));
}

static void ask_all(struct fleet *fleet, const struct caller *caller, const struct roster *roster,
                    json_t *request, json_t *reply)
{
    json_t *asked = json_object();
    for (size_t i = 0; i < roster->count; i++)
        if (!roster->members[i].absent)
            json_object_set_new(asked, roster->members[i].name, json_true());
    json_t *question = json_pack("{sO}", "request", request);
    json_t *answers = polls_ask(fleet, asked, question, POLLS_ANSWER_WAIT);
    for (size_t i = 0; i < roster->count; i++) {
        const char *name = roster->members[i].name;
        json_t *explanation = find_explanation(answers, name, caller);
        if (has_ignored_method(explanation, request))
            correct_for_method(explanation);
        add_row(reply, name, explanation);
    }
    json_decref(answers);
    json_decref(question);
    json_decref(asked);
}

static json_t *read_request(const struct explain_question *question, struct fault *fault)
{
    struct locator locator;
    struct buffer target = {0};
    json_t *request = NULL;
    if (locator_split(question->url, &locator, &target, &fault->error))
        request = json_pack("{sb ss ss sO* ss* ss*}", "secure", locator.is_secure, "host",
                            locator.authority, "target", target.data, "headers", question->headers,
                            "method", question->method, "client", question->client);
    else
        error_prefix(&fault->error, "url");
    if (!request)
        fault->kind = FAULT_INVALID;
    buffer_free(&target);
    return request;
}

/* The refusal is the same whether another site has the host or none has. */
static bool check_host(struct transaction *transaction, const struct caller *caller,
                       const char *authority, struct fault *fault)
{
    if (!caller_tenant(caller))
        return true;
    char *host = span_copy_lower(host_name_without_dot(authority_host(span_of(authority))));
    char *owner = sites_owner(transaction, host);
    bool is_own = owner && caller_reaches(caller, owner);
    free(owner);
    free(host);
    return is_own || REFUSE(fault, FAULT_FORBIDDEN, "url: no site of the token \"%s\" has its host",
                            caller->token);
}

json_t *explain_url(struct fleet *fleet, const struct explain_question *question,
                    struct fault *fault)
{
    json_t *request = read_request(question, fault);
    if (!request)
        return NULL;
    struct transaction *transaction = db_read(fleet->db);
    if (!check_host(transaction, question->caller, field_text(request, "host"), fault)) {
        json_decref(request);
        return fleet_finish_read(transaction, NULL, fault);
    }
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    json_t *reply = fleet_finish_read(
        transaction,
        json_pack("{ss+++ s[] s[]}", "url", field_is_true(request, "secure") ? "https" : "http",
                  "://", field_text(request, "host"), field_text(request, "target"), "surrogates",
                  "unanswered"),
        fault);
    if (reply) {
        ask_all(fleet, question->caller, &roster, request, reply);
        sum_up(fleet, question, request, reply);
    }
    roster_free(&roster);
    json_decref(request);
    return reply;
}
