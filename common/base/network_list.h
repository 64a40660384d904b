/* A long list of networks, which is searched by bisection. */
#pragma once

#include "common/base/networks.h"

struct network_list {
    struct network *items;
    size_t count;
    size_t v4_count; /* once it is sealed, these come first */
};

/* Once it is filled: sorts it, and drops the networks that lie inside others. */
void network_list_seal(struct network_list *list);

/* No IPv6 network holds an IPv4 address, not even ::/0. */
bool network_list_contains(const struct network_list *list, const struct address *address);
