/*
 * A surrogate that lacks a site would give its requests, cookies and all, to the nearest wildcard
 * or routing host above it, which may be another customer's. So it gets those hosts as sites that
 * refuse every request.
 */
#pragma once

#include <jansson.h>

/* Appends such sites to `served`, a list of definitions, if it covers hosts of `withheld`. */
void withheld_hosts_deny(json_t *served, const json_t *withheld);
