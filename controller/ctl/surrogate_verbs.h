/* The verbs for what surrogates report: their state, RTTs and utility. */
#pragma once

#include "controller/ctl/command.h"

command_verb surrogate_verbs_list, surrogate_verbs_show, surrogate_verbs_delete;
command_verb surrogate_verbs_drain, surrogate_verbs_undrain;
command_verb surrogate_verbs_rtt, surrogate_verbs_utility;
