/* `sites test`: what a file's sites would change for the requests of access logs. */
#pragma once

#include "controller/ctl/command.h"

command_verb site_test_verb;
