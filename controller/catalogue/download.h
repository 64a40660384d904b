/* Fetches one document, such as a sitemap, from a site's origins. */
#pragma once

#include "common/site/site.h"
#include "controller/core/fleet.h"

/*
 * Fills the empty `body`, which the caller frees in either case. It tries each origin in turn, and
 * takes a redirect within the site for another target on the origins. It blocks, holding no lock.
 */
bool download_from_origin(struct fleet *fleet, const struct site *site, const char *target,
                          size_t limit, struct buffer *body, struct error *error);
