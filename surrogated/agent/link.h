/* Calls to the controller: its address and token, and JSON both ways. */
#pragma once

#include <jansson.h>

#include "surrogated/agent/call.h"

struct link {
    struct server_url controller;
    const char *token;
    const char *name;
};

/* GET without a `message`, and else POST. `query` is "" or starts with '&'. */
void link_send(const struct link *link, struct call *call, const char *route, const char *query,
               const json_t *message);

/* The reply's JSON object, which the caller frees; NULL if the call failed. */
json_t *link_reply(const struct call_result *result, struct error *error);

/* The text under `key`, or "" if there is none. */
const char *message_text(const json_t *object, const char *key);
