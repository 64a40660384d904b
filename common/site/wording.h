/*
 * A site's rules and pools in plain words, from their JSON. `explain`, `sites show`, `sites test`
 * and the dashboard all use it. It shows no secret, and no value of a request header.
 */
#pragma once

#include <jansson.h>

#include "common/base/buffer.h"

/* Appends any value on one line. Long lists are summed up, and long texts are cut. */
void wording_value(struct buffer *out, const json_t *value);

/* Whether the value switches its key off: it is absent, false or empty. */
bool wording_is_off(const json_t *value);

/* Appends what one key of a rule does, as "denies with 403". `value` is NULL if it is not set. */
void wording_action(struct buffer *out, const char *key, const json_t *value);

/* Appends a pool's origins and its other keys. For the default pool, give the site itself. */
void wording_pool(struct buffer *out, const json_t *pool);

/* A new list of the definitions of a site's rules, in their order: the preset's, then its own. */
json_t *wording_list_rules(const json_t *site);

/*
 * {"preset", "pools": [{"name", "description"}], "rules": [{"name", "from_preset", "when",
 * "does"}]}, for a site's definition.
 */
json_t *wording_outline(const json_t *site);

/* {"name", "description", "defaults", "rules": [as in an outline]}, for a preset that exists. */
json_t *wording_preset(const char *name);
