/* JSON merge patches (RFC 7396). Each result is a new reference, and shares values with the input.
 */
#pragma once

#include <jansson.h>

/* `target` may be NULL, and is not changed. */
json_t *merge_patch_apply(json_t *target, json_t *patch);

/* The smallest patch that turns one object into the other. */
json_t *merge_patch_between(json_t *before, json_t *after);
