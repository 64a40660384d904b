/* The verbs that keep all sites in one file, as for version control. */
#pragma once

#include "controller/ctl/command.h"

command_verb site_file_verbs_apply, site_file_verbs_export;
