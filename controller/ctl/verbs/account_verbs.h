/* The verbs for accounts, utility, prices and statements. */
#pragma once

#include "controller/ctl/command.h"

command_verb account_verbs_list, account_verbs_utility, account_verbs_statements;
command_verb account_verbs_show_pricing, account_verbs_put_pricing;
