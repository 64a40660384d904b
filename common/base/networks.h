/* Networks in CIDR notation, and small sets of them as settings give them. */
#pragma once

#include <stdint.h>

#include "common/base/address.h"
#include "common/base/span.h"

enum {
    NETWORK_BITS = 128,
    NETWORK_V4_OFFSET = 96, /* the bits before an IPv4 address */
};

struct network {
    uint8_t bytes[16]; /* IPv4 stands in its IPv6-mapped form */
    uint8_t bits;
};

/* "10.0.0.0/8", "2001:db8::/32" or one address. Bits beyond the prefix are kept. */
bool network_parse(struct span text, struct network *network, struct error *error);

/* The network of this address alone. */
struct network network_of(const struct address *address);

/* With a prefix of `bits`, and zeros beyond it. */
struct network network_cut(const struct network *network, int bits);

bool network_is_v4(const struct network *network);
bool network_contains(const struct network *outer, const struct network *inner);

/* How many leading bits the two addresses share, whatever their prefixes. */
int network_common_bits(const struct network *a, const struct network *b);

struct address_text network_format(const struct network *network);

/* A zeroed set is empty. */
struct networks {
    size_t count;
    struct network items[128];
};

/* Adds what network_parse takes. */
bool networks_add(struct networks *networks, struct span text, struct error *error);

bool networks_contain(const struct networks *networks, const struct address *address);
