/* The request that an RTT probe and a health check share. */
#pragma once

#include "common/plan/own_request.h"
#include "surrogated/upstream/transfer.h"

struct origin_check {
    const struct site *site;
    const struct origin_pool *pool;
    const struct origin *origin;
};

/* All but the timeouts. It points into `request`, which the caller frees once it is started. */
struct transfer_order origin_check_order(const struct origin_check *check, struct span method,
                                         const char *target, const char *own_name,
                                         struct own_request *request);

/* "site shop", or "pool api of site shop". */
struct error origin_check_subject(const struct site *site, const struct origin_pool *pool);
