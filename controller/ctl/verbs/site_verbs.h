/* The verbs for sites, their objects and the objects' holders. */
#pragma once

#include "controller/ctl/command.h"

command_verb site_verbs_list, site_verbs_show, site_verbs_rules, site_verbs_put, site_verbs_delete;
command_verb site_verbs_list_objects, site_verbs_put_objects, site_verbs_add_objects,
    site_verbs_forget_objects;
command_verb site_verbs_holders;
