#include "surrogated/agent/link.h"

#include <stdlib.h>

#include "common/base/json_size.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/units.h"

#define PATIENCE (10 * SECOND)

const struct server_url *link_controller(const struct link *link)
{
    return &link->controllers->list.items[link->controllers->current];
}

static void send_trusting(const struct link *link, struct call *call, struct transfer_order order)
{
    struct transfer_trust trust = {PKI_CONTROLLER_NAME, link->authority, .is_peer = false};
    order.trust = order.server->secure && link->is_pinned ? &trust : NULL;
    order.timeout = call->patience ? call->patience : PATIENCE;
    call->highest_epoch = &link->controllers->epoch;
    call_send(call, &order);
}

void link_send(const struct link *link, struct call *call, const char *route, const char *query,
               const json_t *message)
{
    char *target = memory_format(FLEET_PREFIX "%s?name=%s%s", route, link->name, query);
    char *credentials = memory_format("Bearer %s", link->credential);
    char *payload = message ? json_dumps(message, JSON_COMPACT | JSON_REAL_PRECISION(9)) : NULL;
    struct transfer_order order = {
        .server = link_controller(link),
        .method = message ? SPAN("POST") : SPAN("GET"),
        .target = span_of(target),
        .payload = payload ? span_of(payload) : SPAN(""),
    };
    field_write(&order.fields, SPAN("Authorization"), span_of(credentials));
    if (message)
        field_write(&order.fields, SPAN("Content-Type"), SPAN("application/json"));
    send_trusting(link, call, order);
    free(payload);
    free(credentials);
    free(target);
}

void link_probe(const struct link *link, struct call *call, size_t index)
{
    send_trusting(link, call,
                  (struct transfer_order){.server = &link->controllers->list.items[index],
                                          .method = SPAN("GET"),
                                          .target = SPAN("/readyz")});
}

void link_ask_authority(const struct link *link, struct call *call, SSL_CTX *anyone,
                        const char *fingerprint)
{
    char *target = memory_format("/ca.pem%s%s", fingerprint ? "?fingerprint=" : "",
                                 fingerprint ? fingerprint : "");
    struct transfer_trust trust = {PKI_CONTROLLER_NAME, anyone, .is_peer = false};
    call->highest_epoch = NULL;
    call_send(call, &(struct transfer_order){
                        .server = link_controller(link),
                        .trust = link_controller(link)->secure && anyone ? &trust : NULL,
                        .method = SPAN("GET"),
                        .target = span_of(target),
                        .timeout = PATIENCE,
                    });
    free(target);
}

void link_trust(struct link *link, const char *authorities)
{
    SSL_CTX_free(link->authority);
    link->authority = trust_only(authorities);
    if (link->authority)
        keyring_govern(link->keyring, link->authority);
}

bool link_met_other_authority(const struct link *link, const struct call_result *result)
{
    static const long causes[] = {X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY,
                                  X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN,
                                  X509_V_ERR_CERT_SIGNATURE_FAILURE};
    for (size_t i = 0; link->is_pinned && result->failure && i < COUNT_OF(causes); i++)
        if (strstr(result->failure, X509_verify_cert_error_string(causes[i])))
            return true;
    return false;
}

/* Times and ports in a message differ each time, and are no change. */
bool link_is_new_trouble(struct error *last, const struct error *error)
{
    bool is_new = strncmp(error->message, last->message, 16) != 0;
    *last = *error;
    return is_new;
}

int64_t message_integer(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

const char *message_text(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

json_t *message_ascii(const char *text)
{
    char *copy = memory_copy_text(text);
    for (char *letter = copy; *letter; letter++)
        if (*letter < ' ' || *letter > '~')
            *letter = '?';
    json_t *string = json_string(copy);
    free(copy);
    return string;
}

json_t *link_reply(const struct call_result *result, struct error *error)
{
    if (result->failure) {
        error_set(error, "%s", result->failure);
        return NULL;
    }
    if (json_size_of(result->body) > result->limit) {
        error_set(error, "its reply has so many values that it counts as above the limit of %s",
                  units_format_size((int64_t)result->limit).text);
        return NULL;
    }
    json_t *reply = json_loadb(result->body.data, result->body.length, 0, NULL);
    if (result->status == 200 && json_is_object(reply))
        return reply;
    if (result->status == 401)
        error_set(error, "it does not know this surrogate, which needs --token-file to join again");
    else if (message_text(reply, "detail")[0])
        error_set(error, "it answered %d: %s", result->status, message_text(reply, "detail"));
    else
        error_set(error, "it answered %d, and not as a controller does", result->status);
    json_decref(reply);
    return NULL;
}

json_t *link_poll_reply(const struct call_result *result, const char *subject, struct error *error)
{
    json_t *reply = link_reply(result, error);
    if (!reply && result->status == 200)
        log_recurring("cannot get the %s from the controller: %s", subject, error->message);
    return reply;
}
