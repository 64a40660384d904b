/* A surrogate's long poll for purges. It acknowledges those before, and renews the lease. */
#pragma once

#include "controller/purge/leases.h"

/* The reply to POST /purges, once there is one. */
json_t *purge_feed_wait(struct fleet *fleet, struct lease_holder holder, const json_t *poll,
                        struct fault *fault);
