/* Finds the active one among several controllers. It sends no token, and so verifies nobody. */
#pragma once

#include "common/base/address.h"

struct active_search {
    const struct server_url *active; /* in the list; NULL if there is none */
    int64_t epoch;
    bool has_standby; /* so one is about to be active */
};

/* Asks all at once. Of several that are active, as in different fleets, the last one counts. */
struct active_search active_search(const struct server_list *controllers);

/* The same, but it waits for a failover that is under way, up to a steady time. */
struct active_search active_await(const struct server_list *controllers, int64_t deadline);
