/* The verbs about the fleet's recent requests. */
#pragma once

#include "controller/ctl/command.h"

/* These have the names of the API's parameters. */
#define LOG_FILTER_OPTIONS \
    OPTION_SITE, OPTION_SURROGATE, OPTION_STATUS, OPTION_CLIENT, OPTION_TARGET, OPTION_CACHE

command_verb log_verbs_search, log_verbs_top_clients;
