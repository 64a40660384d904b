/* The verbs for the routing document. */
#pragma once

#include "controller/ctl/command.h"

command_verb routing_verbs_show, routing_verbs_put;
