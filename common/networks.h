/* Sets of addresses, as settings give them in CIDR notation. A zeroed set is empty. */
#pragma once

#include <stdint.h>

#include "common/address.h"
#include "common/span.h"

struct networks {
    size_t count;
    struct network {
        uint8_t bytes[16]; /* IPv4 stands in its IPv6-mapped form */
        uint8_t bits;
    } items[128];
};

/* Adds "10.0.0.0/8", "2001:db8::/32" or one address. */
bool networks_add(struct networks *networks, struct span text, struct error *error);

bool networks_contain(const struct networks *networks, const struct address *address);
