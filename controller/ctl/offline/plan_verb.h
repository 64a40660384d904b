#pragma once

#include "controller/ctl/command.h"

command_verb plan_verb;
