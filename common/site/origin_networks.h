/*
 * A site's `origin_networks`: the addresses that some host names may lead to. Whoever connects to
 * an origin asks here each time, since the name's owner can change its addresses at any moment.
 */
#pragma once

#include "common/site/allowance.h"

/* "app.example:443 public 10.0.0.0/8" */
struct origin_network {
    char *name; /* in lower case; it may begin with "*." */
    int port;   /* 0: any */
    struct allowance *allowances;
    size_t count;
};

struct origin_networks {
    struct origin_network *items;
    size_t count;
};

/* For the table of keys. `place` is a zeroed line, which is to be freed even after a failure. */
bool origin_network_parse(void *place, const char *text, struct error *error);
void origin_network_free(void *place);

/* A copy of the lines that are about this server. A final dot in its name does not count. */
struct origin_networks origin_networks_for(const struct origin_networks *lines,
                                           const struct server_url *server);

/* Whether each of the lines allows the address. */
bool origin_networks_admit(const struct origin_networks *lines, const struct address *address);

void origin_networks_free(struct origin_networks *lines);
