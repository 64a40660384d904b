/* The verbs for the sites' certificates. */
#pragma once

#include "controller/ctl/command.h"

command_verb certificate_verbs_show, certificate_verbs_put, certificate_verbs_delete;
