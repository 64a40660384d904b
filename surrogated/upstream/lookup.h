/*
 * One look-up of a host name with c-ares, on the calling thread's loop: in /etc/hosts, and then by
 * A and AAAA queries. Each look-up reads the system's files anew, and has sockets of its own.
 */
#pragma once

#include "common/base/address.h"

struct lookup;

enum {
    HOST_MAX_ADDRESSES = 8
};

/* In the order in which to try them. */
struct host_addresses {
    size_t count;
    struct address items[HOST_MAX_ADDRESSES];
};

struct lookup_result {
    /* With the last addresses in place of those that the name servers failed to give. */
    struct host_addresses addresses;
    const char *failure; /* a constant text; NULL if the answer is whole and has an address */
    int64_t ttl;         /* of the shortest-lived record, without a failure */
};

/* The lookup is gone by then. */
typedef void lookup_done(void *context, const struct lookup_result *result);

struct lookup_order {
    const char *name;    /* it must outlive the lookup */
    const char *servers; /* "192.0.2.1:53,[::1]:53", or "" for those of /etc/resolv.conf */
    struct host_addresses last;
    lookup_done *done; /* called on a later turn */
    void *context;
};

/* Before the first lookup, and after the last. */
void lookups_begin(void);
void lookups_end(void);

struct lookup *lookup_start(const struct lookup_order *order);
void lookup_cancel(struct lookup *lookup);

/* How long it waits for a name server before it asks again. */
int64_t lookup_timeout(const struct lookup *lookup);
