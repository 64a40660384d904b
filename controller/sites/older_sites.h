/*
 * The sites for an older surrogate, which refuses the whole state if one site has a key that it
 * does not know. Format 3 does not get a site with "origin_networks", since it would connect to any
 * address. Format 2 also lacks "acme". Format 1 gets a site without those new keys that only tune
 * it, and does not get a site that has others, since it would serve the wrong objects or serve them
 * to anyone.
 */
#pragma once

#include "controller/core/fleet.h"

/*
 * As polls_wait, for a surrogate that reads sites of that format. If it cannot have all sites as
 * they are, its state has a version of its own, so that it gets the real one once it is upgraded.
 */
json_t *older_sites_poll(struct fleet *fleet, const char *surrogate, const char *version,
                         int64_t site_format, struct shared_json **source, struct fault *fault);

/* Whether the surrogate's last poll showed that it lacks a site, or has a state of format 1. */
bool older_sites_are_on(struct fleet *fleet, const char *surrogate);
