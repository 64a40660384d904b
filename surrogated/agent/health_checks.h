/*
 * Asks each origin of a pool for its health_path, and marks those that fail for the balancer. It
 * runs on the agent's loop, and notices by itself when the sites change.
 */
#pragma once

#include "surrogated/serve/service.h"

struct health_checks;

struct health_checks *health_checks_create(const struct service *service);
void health_checks_free(struct health_checks *checks);
