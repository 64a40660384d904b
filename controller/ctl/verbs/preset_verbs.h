/* The verb that shows the presets, which are built in and so need no controller. */
#pragma once

#include "controller/ctl/command.h"

command_verb preset_verbs_show, preset_verbs_list;
