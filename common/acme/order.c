#include "common/acme/order_private.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/json_fields.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/timestamp.h"
#include "common/protocol/pki.h"

#define SHORTEST_POLL (250 * MILLISECOND)
#define LONGEST_POLL (10 * SECOND)
#define LONGEST_ASKED_POLL MINUTE /* One authority asks for a day, and then needs seconds. */
#define LONGEST_ISSUANCE HOUR

bool acme_order_begin(struct acme_session *session, struct acme_record *record, struct words *names,
                      struct error *error)
{
    char *key = pki_make_key(error);
    if (!key) {
        words_free(names);
        return false;
    }
    record->order = (struct acme_order){
        .names = *names, .key = key, .directory = memory_copy_text(session->account.directory)};
    return true;
}

/* ---- Placing ---- */

/* The id of the certificate that the order renews, for ARI; or NULL. */
static const char *find_replaced(const struct step *step)
{
    const struct acme_certificate *old =
        acme_record_certificate(step->record, step->order->names.items[0]);
    return old && *old->id && !step->order->omits_replaces &&
                   *acme_client_url(&step->session->client, "renewalInfo") &&
                   strcmp(old->directory, step->order->directory) == 0
               ? old->id
               : NULL;
}

static json_t *describe_order(const struct words *names, const char *replaced)
{
    json_t *identifiers = json_array();
    for (size_t i = 0; i < names->count; i++)
        json_array_append_new(identifiers,
                              json_pack("{ss ss}", "type", "dns", "value", names->items[i]));
    return json_pack("{so ss*}", "identifiers", identifiers, "replaces", replaced);
}

static void take_order(struct step *step)
{
    struct acme_order *order = step->order;
    const json_t *urls = json_object_get(step->reply.json, "authorizations");
    size_t count = json_array_size(urls);
    if (!acme_check_url(step->reply.location, &(struct error){0}) || count > order->names.count) {
        step_fail(step, ACME_AUTHORITY, "its response to a new order is not valid");
        return;
    }
    order->url = memory_copy_text(step->reply.location);
    free(order->authorizations);
    order->authorizations = memory_zeroed(count, sizeof *order->authorizations);
    order->authorization_count = count;
    for (size_t i = 0; i < count; i++) {
        const char *url = json_string_value(json_array_get(urls, i));
        order->authorizations[i].url = memory_copy_text(url ? url : "");
    }
    order->last_progress = clock_steady();
    step->wait = 0;
}

/* An authority refuses "replaces" if an earlier order has claimed that certificate. */
static void place(struct step *step)
{
    const char *replaced = find_replaced(step);
    json_t *payload = describe_order(&step->order->names, replaced);
    if (step_try(step, acme_client_url(&step->session->client, "newOrder"), payload))
        take_order(step);
    else if (replaced && step->reply.status >= 400 && step->reply.status <= 500 &&
             step->reply.status != 429 && !step->reply.retry_after)
        step->order->omits_replaces = true;
    else
        step_give_up(step);
    json_decref(payload);
}

/* ---- Finishing ---- */

/* If a connection dies, libcurl sends the request again. The order is then past "ready". */
static bool finalize(struct step *step)
{
    struct error error;
    char *request = acme_make_request(step->order->key, &step->order->names, &error);
    if (!request) {
        step_fail(step, ACME_SETUP, error.message);
        return false;
    }
    char *url = memory_copy_text(field_text(step->reply.json, "finalize"));
    json_t *payload = json_pack("{ss}", "csr", request);
    bool is_done = step_try(step, url, payload);
    bool is_repeated = acme_problem_is(step->reply.json, "orderNotReady");
    if (!is_done && !is_repeated)
        step_give_up(step);
    json_decref(payload);
    free(url);
    free(request);
    return is_done || is_repeated;
}

static void log_certificate(const char *site, const struct acme_certificate *certificate)
{
    size_t others = certificate->names.count - 1;
    char *more = memory_format(" and %zu more", others);
    log_info("site %s has a new certificate for %s%s, valid until %s", site,
             certificate->names.items[0], others ? more : "",
             timestamp_format(certificate->expires).text);
    free(more);
}

static void download(struct step *step)
{
    struct acme_order *order = step->order;
    char *url = memory_copy_text(field_text(step->reply.json, "certificate"));
    bool has_come = step_post(step, url, NULL);
    free(url);
    if (!has_come)
        return;
    struct acme_certificate certificate;
    struct error error;
    if (!acme_certificate_read(&certificate, buffer_span(&step->reply.body).data, order->key,
                               &order->names, clock_wall(), &error)) {
        error_prefix(&error, "its certificate cannot be used");
        step_fail(step, ACME_AUTHORITY, error.message);
        return;
    }
    certificate.directory = memory_copy_text(order->directory);
    log_certificate(step->record->site, &certificate);
    acme_record_succeed(step->record, &certificate);
    step->session->issued++;
    acme_order_clear(order);
}

static bool has_status(const struct step *step, const char *status)
{
    return strcmp(field_text(step->reply.json, "status"), status) == 0;
}

/* It asks where the order stands, since a kill may have come between any two requests. */
static void finish(struct step *step)
{
    if (!step_post(step, step->order->url, NULL) || (has_status(step, "ready") && !finalize(step)))
        return;
    if (has_status(step, "valid"))
        download(step);
    else if (has_status(step, "invalid"))
        step_fail_by_problem(step, json_object_get(step->reply.json, "error"));
    else if (clock_steady() - step->order->last_progress > LONGEST_ISSUANCE)
        step_fail_unexplained(step, ACME_AUTHORITY,
                              "it did not issue the certificate within an hour");
}

void acme_order_step(struct acme_session *session, struct acme_record *record)
{
    struct acme_order *order = &record->order;
    struct step step = {session, record, .order = order};
    bool is_new = !order->url;
    int64_t mishaps = order->mishaps;
    int64_t failures = session->account.failures;
    if (!order->last_progress)
        order->last_progress = clock_steady();
    if (is_new)
        place(&step);
    else if (authorizations_advance(&step))
        finish(&step);
    acme_reply_free(&step.reply);
    if (step.was_served && session->account.failures == failures)
        acme_account_recover(&session->account);
    int64_t pause = (clock_steady() - order->last_progress) / 4;
    pause = is_new ? 0
                   : MAX(MIN(MAX(pause, SHORTEST_POLL), LONGEST_POLL),
                         MIN(step.wait, LONGEST_ASKED_POLL));
    if (order->mishaps > mishaps) /* The other orders go first, and show whose fault it is. */
        pause = acme_account_paused_until(&session->account) - clock_wall() + 2 * SECOND;
    if (order->names.count)
        order->next_step = clock_steady() + pause;
}
