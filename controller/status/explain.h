/* Asks the surrogates how they would serve a URL, and sums up why it is or is not cached. */
#pragma once

#include "controller/core/caller.h"
#include "controller/core/fleet.h"

struct explain_question {
    const struct caller *caller; /* A tenant may ask only about the hosts of its sites. */
    const char *url;
    json_t *headers; /* these three may be NULL */
    const char *method;
    const char *client;
    bool may_probe; /* one surrogate asks the origin if none has a fresh copy */
};

json_t *explain_url(struct fleet *fleet, const struct explain_question *question,
                    struct fault *fault);
