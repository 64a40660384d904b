/* Shows a site to people. */
#pragma once

#include <jansson.h>

#include "controller/ctl/command.h"

/* Its definition: its own keys, its paths, its pools and its rules. */
void site_display(const struct command *command, const json_t *site);

/* Its pools and rules alone, as wording_outline gives them. */
void site_display_outline(const struct command *command, const json_t *outline);

/* The "rules" of such an outline, or of a preset. */
void site_display_rules(const json_t *outline);
