/* The verbs for what surrogates report: their state and RTTs. */
#pragma once

#include "controller/ctl/command.h"

#define NONE_JOINED \
    "No surrogate has joined. Start one with: surrogated --controller URL --token-file join.token"

command_verb surrogate_verbs_list, surrogate_verbs_show, surrogate_verbs_delete;
command_verb surrogate_verbs_drain, surrogate_verbs_undrain;
command_verb surrogate_verbs_rtt;
