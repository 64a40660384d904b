/* Turns what someone asks to have purged into the texts that surrogates match against their keys.
 */
#pragma once

#include "common/site/site.h"

bool purge_order_check_tag(const char *text, struct error *error);

/* For the API's request. NULL on failure. */
json_t *purge_order_make(const struct site *site, const json_t *request, struct error *error);

/* For {"paths", "tags"} or {"prefix"} that a surrogate has checked, and taken from keys. */
json_t *purge_order_of_targets(const struct site *site, json_t *targets, bool is_soft);

/* A new list of sentences on what a valid request names that probably matches nothing. */
json_t *purge_order_warnings(const json_t *request);
