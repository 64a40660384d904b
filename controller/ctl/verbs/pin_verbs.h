/* The verbs for pins. */
#pragma once

#include "controller/ctl/command.h"

command_verb pin_verbs_list, pin_verbs_add, pin_verbs_remove;
