/* What a purge request asks for, in the dialects of the plugins for Varnish, nginx and Fastly. */
#pragma once

#include "common/base/error.h"
#include "surrogated/http/request.h"

struct purge_selection {
    struct words paths; /* these two as they would be typed in a request */
    struct words prefixes;
    struct words tags; /* UTF-8 */
};

struct purge_request {
    struct purge_selection hard;
    struct purge_selection soft;
    struct words hosts; /* that it names beside its Host; in lower case, without ports */
};

/* Whether the method is one that only a cache can answer. */
bool purge_dialects_have_method(struct span method);

/* Whether it is the "GET /purge/PATH" of WordPress's Nginx Helper. */
bool purge_dialects_is_purging_get(const struct request *request);

/* `purge` is zeroed at first, and is to be freed in any case. On success it selects something. */
bool purge_dialects_read(const struct request *request, struct purge_request *purge,
                         struct error *error);
void purge_request_free(struct purge_request *purge);
