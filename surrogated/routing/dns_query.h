/* Reads a query. ldns_wire2pkt would pass a second OPT record and bytes after the last record. */
#pragma once

#include <stdbool.h> /* before ldns, which otherwise makes up a bool of its own */

#include <ldns/ldns.h>

#include "common/base/address.h"
#include "common/routing/domain.h"

enum {
    DNS_BADVERS = 16,      /* RFC 6891, 9 */
    DNS_SUBNET_OPTION = 8, /* RFC 7871, 6 */
    DNS_SUBNET_HEAD = 4,
    DNS_FAMILY_IPV4 = 1,
    DNS_FAMILY_IPV6 = 2,
};

struct dns_subnet {
    bool is_given;
    uint16_t family;
    uint8_t bits;
    uint8_t bytes[16];
};

struct dns_query {
    uint16_t id;
    uint8_t opcode;
    bool recursion_desired;
    bool checking_disabled;

    ldns_rdf *name;     /* as it was typed; NULL if there is no readable question */
    struct domain text; /* the same, with '?' for a dot or a NUL inside a label */
    uint16_t type;
    uint16_t class;

    bool has_edns;
    bool dnssec_ok;
    uint16_t udp_size;
    struct dns_subnet subnet;
};

/*
 * `message` has at least a header. Returns NOERROR, or the code to reply with; then `query` holds
 * what could be read. Free it either way.
 */
int dns_query_read(struct dns_query *query, struct span message);
void dns_query_free(struct dns_query *query);

/* The first address of a subnet of at least one bit. */
struct address dns_subnet_address(const struct dns_subnet *subnet);
