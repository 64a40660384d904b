/* The verbs for tokens, the audit log and backups. */
#pragma once

#include "controller/ctl/command.h"

command_verb trust_verbs_list_tokens, trust_verbs_create_token, trust_verbs_revoke_token;
command_verb trust_verbs_whoami, trust_verbs_audit, trust_verbs_backup;
