/* The [site NAME] and [site NAME /prefix] sections of the settings file, as the API's definitions.
 */
#pragma once

#include <jansson.h>

#include "common/base/error.h"

/*
 * Adds a section to the list of named definitions, and to the object that has them by name. Returns
 * what its keys go to; NULL on failure.
 */
json_t *site_sections_begin(json_t *definitions, json_t *by_name, const char *title,
                            struct error *error);

bool site_sections_add(json_t *section, const char *key, const char *value, struct error *error);

/* Checks each definition as a whole, and that no two claim one host. */
bool site_sections_check(const json_t *definitions, struct error *error);
