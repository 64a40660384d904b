/* The PROXY protocol, versions 1 and 2: what a load balancer sends before a client's first byte. */
#pragma once

#include "common/base/address.h"

enum proxy_status {
    PROXY_INCOMPLETE,
    PROXY_READ,
    PROXY_INVALID
};

/* Sets `length` to the header's. `client` is left alone if it names none, as for a health check. */
enum proxy_status proxy_header_read(struct span input, struct address *client, size_t *length);
