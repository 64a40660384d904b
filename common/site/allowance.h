/*
 * Where origins may be: "public", a network or a host name, each with an optional port. A tenant's
 * token has a list of these, and so has each line of a site's `origin_networks`.
 */
#pragma once

#include "common/base/networks.h"

enum {
    ALLOWANCES_MAX = 64 /* in one list */
};

enum allowance_kind {
    ALLOWANCE_PUBLIC, /* every globally routable address */
    ALLOWANCE_NETWORK,
    ALLOWANCE_NAME,
};

struct allowance {
    enum allowance_kind kind;
    struct network network;
    struct span name; /* it points into the text, and may begin with "*." */
    int port;         /* 0: any */
};

/* "public:443", "10.0.0.0/8", "192.0.2.1:8080", "[2001:db8::/32]:443" or "*.shop.example". */
bool allowance_parse(struct span text, struct allowance *allowance, struct error *error);

bool allowance_has_port(const struct allowance *allowance, int port);

/* With the address's port. A name covers no address, and no IPv6 network an IPv4 address. */
bool allowance_covers(const struct allowance *allowance, const struct address *address);

/* Whether it is a host name, or "*." and one. An address in any spelling is neither. */
bool allowance_is_name(struct span text);
