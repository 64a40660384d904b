/* Calls to the controller: its addresses, who is who, and JSON both ways. */
#pragma once

#include <jansson.h>

#include "surrogated/agent/call.h"

struct controllers {
    struct server_list list;
    size_t current;
    int64_t epoch; /* the highest that any has given */
};

struct link {
    struct controllers *controllers;
    bool is_pinned;     /* else the system's authorities vouch for it */
    SSL_CTX *authority; /* believes the pinned ones */
    struct keyring *keyring;
    const char *credential;
    const char *name;
};

/* The one that calls go to. */
const struct server_url *link_controller(const struct link *link);

/* GET without a `message`, and else POST. `query` is "" or starts with '&'. */
void link_send(const struct link *link, struct call *call, const char *route, const char *query,
               const json_t *message);

/* Asks any one of the controllers whether it is ready. */
void link_probe(const struct link *link, struct call *call, size_t index);

/*
 * Asks for the fleet's authority, or unless `fingerprint` is NULL, for that one. With `anyone`, the
 * caller checks the answer, and TLS nothing.
 */
void link_ask_authority(const struct link *link, struct call *call, SSL_CTX *anyone,
                        const char *fingerprint);

/* From now on it believes only these authorities, given as PEM, and reuses no connection. */
void link_trust(struct link *link, const char *authorities);

/* Whether a call failed because the controller's certificate is from no pinned authority. */
bool link_met_other_authority(const struct link *link, const struct call_result *result);

/* The reply's JSON object, which the caller frees; NULL if the call failed. */
json_t *link_reply(const struct call_result *result, struct error *error);

/* The same, but it logs a 200 that is of no use. Other failures meet the reports too, which log
 * them. */
json_t *link_poll_reply(const struct call_result *result, const char *subject, struct error *error);

/* Whether it is worth a line in the log, after the `last` error, which it replaces. */
bool link_is_new_trouble(struct error *last, const struct error *error);

/* What stands under `key`: "" or 0 if there is none. */
const char *message_text(const json_t *object, const char *key);
int64_t message_integer(const json_t *object, const char *key);

/* A JSON string of any bytes, with a question mark for each that is not printable ASCII. */
json_t *message_ascii(const char *text);
