/* The verbs that change a part of a site, and those for its versions. */
#pragma once

#include "controller/ctl/command.h"

command_verb site_change_verbs_set, site_change_verbs_edit;
command_verb site_change_verbs_versions, site_change_verbs_diff, site_change_verbs_rollback;
