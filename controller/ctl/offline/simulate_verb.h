#pragma once

#include "controller/ctl/command.h"

command_verb simulate_verb;
