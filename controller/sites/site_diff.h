/* What differs between two definitions of a site, in a form for people. */
#pragma once

#include <jansson.h>

/*
 * Takes both with their secrets, and returns a new list of changes, as the API gives them. A change
 * shows only what site_hide_secrets leaves.
 */
json_t *site_diff(json_t *before, json_t *after);
