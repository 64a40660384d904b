/* The verbs for prefetches. */
#pragma once

#include "controller/ctl/command.h"

command_verb prefetch_verbs_start, prefetch_verbs_list, prefetch_verbs_show, prefetch_verbs_cancel;
