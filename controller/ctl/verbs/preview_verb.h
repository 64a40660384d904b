/* `sites preview`: what a site in a file would change, and what it would do with one request. */
#pragma once

#include "controller/ctl/command.h"

command_verb preview_verb;
