/* surrogatectl simulate --rtt: one trace against a fleet, under each combination that is named. */
#pragma once

#include "controller/ctl/command.h"

/* Those that one cache has no use for. */
#define SIMULATE_FLEET_OPTIONS                                                                    \
    OPTION_ORIGIN, OPTION_SURROGATES, OPTION_ALGORITHM, OPTION_STATIC_SHARE, OPTION_COOPERATION,  \
        OPTION_PLACEMENT_INTERVAL, OPTION_DEMAND_HALF_LIFE, OPTION_ORIGIN_BIAS, OPTION_BANDWIDTH, \
        OPTION_CHARGE, OPTION_WARM_UP, OPTION_STEP, OPTION_ROUNDS, OPTION_SEED

command_verb simulate_fleet;
