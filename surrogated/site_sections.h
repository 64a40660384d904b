/*
 * The sections [site NAME], [site NAME /prefix], [site NAME rule RULE] and [site NAME pool POOL]
 * of a settings file, as the definitions that a controller would send.
 */
#pragma once

#include <jansson.h>

#include "common/base/error.h"

/* Where the keys of a section go. */
struct site_section {
    json_t *object;
    bool (*add)(json_t *object, const char *key, const char *value, struct error *error);
};

/* `definitions` is a list, and `by_name` an object with the same sites. */
bool site_sections_begin(json_t *definitions, json_t *by_name, const char *title,
                         struct site_section *section, struct error *error);

/* Checks each site as a whole, and that no two claim a host. */
bool site_sections_check(const json_t *definitions, bool knows_countries, struct error *error);
