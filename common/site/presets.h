/* Ready-made keys and rules for common kinds of site. */
#pragma once

#include <jansson.h>

/* It ends with NULL. */
extern const char *const preset_names[];

/*
 * {"defaults": {…}, "rules": […]}, for the caller to release; NULL if there is no such preset.
 * The site's own keys replace the defaults, and its own rules run after these.
 */
json_t *preset_definition(const char *name);
