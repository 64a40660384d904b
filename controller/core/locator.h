/* Turns a path or a URL from a list or a sitemap into the target that a client would send. */
#pragma once

#include "common/site/site.h"

/* Whether it begins like a path or an http(s) URL. */
bool locator_check(const char *text, struct error *error);

struct locator {
    bool is_secure;
    struct span authority;
};

/* Of a URL, in which "http://" may be left out. `target` is replaced as below. */
bool locator_split(const char *text, struct locator *locator, struct buffer *target,
                   struct error *error);

/*
 * Replaces `target`, dropping a fragment and escaping what browsers escape. A URL must name one of
 * the site's hosts or origins; it is never connected to.
 */
bool locator_resolve(const struct site *site, const char *text, struct buffer *target,
                     struct error *error);
