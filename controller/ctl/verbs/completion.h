/* Completion for bash. The script is a few lines, which ask the program itself. */
#pragma once

#include "controller/ctl/command.h"

/* Prints a line for each word that the last one could become. `argv` begins with the flag. */
void completion_offer(int argc, char **argv);
