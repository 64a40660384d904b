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
 * Gives the state other "sites", and leaves the list that it had as it is. If they differ, the
 * state gets a version of its own, so that the surrogate gets the real one once it is upgraded.
 */
void older_sites_adapt(json_t *state, int64_t format);

/* The version of the state from which that one was adapted. The caller frees it. */
char *older_sites_base_version(const char *version, int64_t format);

/* For each poll, with the version that the surrogate has. */
void older_sites_note(struct fleet *fleet, const char *surrogate, const char *version,
                      int64_t format);

/* Whether the surrogate's last poll showed that it lacks a site, or has a state of format 1. */
bool older_sites_are_on(struct fleet *fleet, const char *surrogate);
