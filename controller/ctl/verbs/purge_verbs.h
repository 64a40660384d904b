/* The verbs for purges. */
#pragma once

#include "controller/ctl/command.h"

command_verb purge_verbs_start, purge_verbs_list, purge_verbs_show;
