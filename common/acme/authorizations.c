/*
 * Proves control of an order's hosts. A failed host fails the order, but the others are still taken
 * to their end: one pass then finds all hosts that fail, and the next order reuses the rest.
 */
#include "common/acme/order_private.h"

#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/base/memory.h"

#define HELD_UP_AFTER (10 * SECOND)
#define USUAL_VALIDATION (30 * SECOND)
#define LONGEST_VALIDATION (5 * MINUTE)

/* After this it takes its chance: a failed validation is better than a certificate that expires. */
#define LONGEST_HOLD (10 * MINUTE)

static void enter(struct step *step, struct acme_authorization *authorization,
                  enum acme_stage stage)
{
    authorization->stage = stage;
    step->order->last_progress = clock_steady();
}

static const json_t *find_challenge(const json_t *resource, const char *field, const char *value)
{
    const json_t *challenges = json_object_get(resource, "challenges");
    for (size_t i = 0; i < json_array_size(challenges); i++)
        if (strcmp(field_text(json_array_get(challenges, i), field), value) == 0)
            return json_array_get(challenges, i);
    return NULL;
}

static void fail(struct step *step, struct acme_authorization *authorization, enum acme_cause cause,
                 const char *detail)
{
    struct acme_failure failure = {0};
    acme_failure_set(&failure, cause, "%s", detail);
    acme_host_fail_challenge(acme_record_host(step->record, authorization->name),
                             authorization->method, failure, &step->session->reaches, clock_wall());
    enter(step, authorization, ACME_FAILED);
}

/* False while it is pending. One that was valid from the start says nothing about our methods. */
static bool conclude(struct step *step, struct acme_authorization *authorization)
{
    const char *status = field_text(step->reply.json, "status");
    if (strcmp(status, "pending") == 0 || strcmp(status, "processing") == 0)
        return false;
    struct acme_host *host = acme_record_host(step->record, authorization->name);
    if (strcmp(status, "valid") == 0) {
        acme_host_pass_challenge(host, authorization->token ? authorization->method : host->method);
        enter(step, authorization, ACME_PASSED);
        return true;
    }
    const json_t *problem =
        json_object_get(find_challenge(step->reply.json, "status", "invalid"), "error");
    fail(step, authorization, acme_cause_of_challenge(problem, authorization->method),
         problem ? acme_problem_detail(problem) : "it has withdrawn the authorization");
    return true;
}

/* ---- Reading ---- */

static bool is_token(const char *text)
{
    size_t length =
        strspn(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_");
    return length && length <= ACME_LONGEST_TOKEN && !text[length];
}

static bool take_challenge(struct step *step, struct acme_authorization *authorization)
{
    const json_t *challenge =
        find_challenge(step->reply.json, "type", acme_method_names[authorization->method]);
    if (!is_token(field_text(challenge, "token")))
        return false;
    authorization->token = memory_copy_text(field_text(challenge, "token"));
    authorization->challenge_url = memory_copy_text(field_text(challenge, "url"));
    return true;
}

/* Some authorities give a wildcard's authorization without saying that it is one. */
static char *name_of(const struct step *step)
{
    const char *value = field_text(json_object_get(step->reply.json, "identifier"), "value");
    bool lacks_star = acme_is_wildcard(step->order->names.items[0]) && !acme_is_wildcard(value);
    return memory_format("%s%s", lacks_star ? "*." : "", value);
}

static bool read_first(struct step *step, struct acme_authorization *authorization)
{
    if (!step_post(step, authorization->url, NULL))
        return false;
    step->wait = 0; /* Nothing is being waited for yet. */
    free(authorization->name);
    authorization->name = name_of(step);
    if (!words_contain(&step->order->names, authorization->name)) {
        step_fail(step, ACME_AUTHORITY, "it gave an authorization for a host that was not ordered");
        return false;
    }
    acme_host_choose_method(acme_record_host(step->record, authorization->name),
                            &step->session->reaches, &authorization->method);
    if (conclude(step, authorization))
        return true;
    if (take_challenge(step, authorization))
        enter(step, authorization, ACME_QUEUED);
    else
        fail(step, authorization, ACME_AUTHORITY,
             authorization->method == ACME_DNS ? "it offers no DNS-01 challenge for this host"
                                               : "it offers no HTTP-01 challenge for this host");
    return true;
}

static void offer(struct step *step, struct acme_authorization *authorization)
{
    if (authorization->method == ACME_DNS) {
        if (!step->session->dns_room)
            return;
        step->session->dns_room--;
    }
    enter(step, authorization, ACME_OFFERED);
}

/* ---- Validating ---- */

/*
 * After a kill, the authority may have been told before, and may object. One that validates while
 * the request waits may never respond. In both cases, polling shows how things stand.
 */
static bool tell(struct step *step, struct acme_authorization *authorization)
{
    json_t *nothing = json_object();
    bool is_told =
        step_try(step, authorization->challenge_url, nothing) ||
        acme_problem_is(step->reply.json, "malformed") ||
        (!step->reply.status && !step->reply.is_general && !*step->session->client.is_stopping);
    json_decref(nothing);
    if (!is_told)
        step_give_up(step);
    else if (authorization->stage != ACME_VALIDATING)
        enter(step, authorization, ACME_VALIDATING);
    return is_told;
}

static bool tell_if_known(struct step *step, struct acme_authorization *authorization,
                          int64_t waited)
{
    const struct acme_reach *reach = &step->session->reaches.by_method[authorization->method];
    if (reach->is_possible && authorization->offer &&
        (reach->offer >= authorization->offer || waited > LONGEST_HOLD))
        return tell(step, authorization);
    if (waited > LONGEST_HOLD && authorization->offer) {
        acme_order_clear(step->order); /* It is begun anew once some method is possible. */
        return false;
    }
    step->order->is_held_up = waited > HELD_UP_AFTER;
    return true;
}

/* Some authorities leave a challenge pending after a failure, and only note the error in it. */
static bool poll_outcome(struct step *step, struct acme_authorization *authorization,
                         int64_t waited)
{
    if (!step_post(step, authorization->url, NULL))
        return false;
    if (conclude(step, authorization))
        return true;
    const json_t *challenge = find_challenge(step->reply.json, "url", authorization->challenge_url);
    const json_t *problem = json_object_get(challenge, "error");
    bool is_idle = strcmp(field_text(challenge, "status"), "pending") == 0;
    if (problem && (is_idle || waited > USUAL_VALIDATION))
        fail(step, authorization, acme_cause_of_challenge(problem, authorization->method),
             acme_problem_detail(problem));
    else if (waited > LONGEST_VALIDATION)
        fail(step, authorization, ACME_AUTHORITY, "it did not finish its check in five minutes");
    else if (is_idle && waited > USUAL_VALIDATION)
        return tell(step, authorization);
    return true;
}

/* False if the step cannot go on. */
static bool advance(struct step *step, struct acme_authorization *authorization, int64_t waited)
{
    if (authorization->stage == ACME_UNREAD && !read_first(step, authorization))
        return false;
    if (authorization->stage == ACME_OFFERED)
        return tell_if_known(step, authorization, waited);
    if (authorization->stage == ACME_VALIDATING)
        return poll_outcome(step, authorization, waited);
    if (authorization->stage == ACME_QUEUED)
        offer(step, authorization);
    return true;
}

bool authorizations_advance(struct step *step)
{
    struct acme_order *order = step->order;
    int64_t waited = clock_steady() - order->last_progress;
    size_t counts[ACME_STAGE_COUNT] = {0};
    order->is_held_up = false;
    for (size_t i = 0; i < order->authorization_count; i++) {
        if (!advance(step, &order->authorizations[i], waited))
            return false;
        counts[order->authorizations[i].stage]++;
    }
    if (!counts[ACME_VALIDATING])
        step->wait = 0;
    if (counts[ACME_PASSED] + counts[ACME_FAILED] < order->authorization_count)
        return false;
    if (counts[ACME_FAILED]) {
        step->session->failed++;
        acme_order_clear(order);
    }
    return !counts[ACME_FAILED];
}
