/* The verbs for placements. */
#pragma once

#include "controller/ctl/command.h"

command_verb placement_verbs_list, placement_verbs_show, placement_verbs_objects;
command_verb placement_verbs_place;
