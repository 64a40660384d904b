/* The verbs for automatic certificates. */
#pragma once

#include "controller/ctl/command.h"

command_verb acme_verbs_status, acme_verbs_renew, acme_verbs_account, acme_verbs_replace_key;
