/* Ready-made keys and rules for common kinds of site. */
#pragma once

#include <jansson.h>

/* It ends with NULL. */
extern const char *const preset_names[];

/*
 * For the caller to release; NULL if there is no such preset. It has:
 *   "summary"      one line for people;
 *   "defaults"     site keys, which the site's own replace;
 *   "rules"        which run before the site's own;
 *   "other_pools"  if the defaults suit only the site's own origins: the defaults of each path and
 *                  rule that chooses another pool.
 */
json_t *preset_definition(const char *name);
