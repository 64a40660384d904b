/* The verbs about the fleet's certificate authority. */
#pragma once

#include "controller/ctl/command.h"

command_verb ca_verbs_show, ca_verbs_replace, ca_verbs_retire;
