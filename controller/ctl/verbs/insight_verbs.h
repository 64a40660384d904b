/* The verbs that operators begin with: status, top objects, explanations, and the API itself. */
#pragma once

#include <jansson.h>

#include "controller/ctl/command.h"

command_verb insight_verbs_status, insight_verbs_top, insight_verbs_explain, insight_verbs_openapi;

/* The summary of an explanation or of a preview's verdict, and what the rules make of its request.
 */
void insight_verbs_show_plan(const json_t *reply);
