/* Turns a path or a URL from a list or a sitemap into the target that a client would send. */
#pragma once

#include "common/site.h"

/* Whether it begins like a path or an http(s) URL. */
bool locator_check(const char *text, struct error *error);

/*
 * Replaces `target`, dropping a fragment and escaping what browsers escape. A URL must name one of
 * the site's hosts or origins; it is never connected to.
 */
bool locator_resolve(const struct site *site, const char *text, struct buffer *target,
                     struct error *error);
