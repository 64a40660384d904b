/* Shows the report of `sites test` to people. */
#pragma once

#include <jansson.h>

#include "controller/ctl/command.h"

void site_test_report_show(const struct command *command, const json_t *report);
