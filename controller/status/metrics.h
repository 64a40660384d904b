/* The fleet's metrics. */
#pragma once

#include "common/daemon/metrics.h"
#include "controller/core/fleet.h"

bool fleet_metrics_write(struct fleet *fleet, struct metrics *metrics, struct error *error);
