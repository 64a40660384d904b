/* The verbs that operators begin with: status, top objects, explanations, and the API itself. */
#pragma once

#include "controller/ctl/command.h"

command_verb insight_verbs_status, insight_verbs_top, insight_verbs_explain, insight_verbs_openapi;
