/* Asks the surrogates how they would serve a URL, and sums up why it is or is not cached. */
#pragma once

#include "controller/core/fleet.h"

/* `headers` may be NULL. With `may_probe`, one surrogate asks the origin if none has a fresh copy.
 */
json_t *explain_url(struct fleet *fleet, const char *url, json_t *headers, bool may_probe,
                    struct fault *fault);
