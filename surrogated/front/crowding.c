#include "surrogated/front/crowding.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/log.h"

enum {
    /* Finding the longest idle takes a look at all, so this part of the limit is freed at once. */
    DISPLACED_PART = 256,

    /* For each worker. A peer is a stranger only for its handshake. */
    STRANGERS_AN_ADDRESS = 128,
    STRANGERS = 1024
};

struct candidate {
    struct connection *connection;
    int64_t displaceable_from;
};

static int compare_candidates(const void *left, const void *right)
{
    int64_t a = ((const struct candidate *)left)->displaceable_from;
    int64_t b = ((const struct candidate *)right)->displaceable_from;
    return (a > b) - (a < b);
}

static int64_t displaceable_from(const struct connection *connection)
{
    return connection->port == PORT_CLIENT ? connection_survey(connection).displaceable_from
                                           : NO_DEADLINE;
}

int64_t crowding_first_chance(const struct connections *connections)
{
    int64_t first = clock_steady() + IDLE_BEFORE_DISPLACED;
    list_each (link, &connections->all) {
        int64_t from = displaceable_from(connection_of(link));
        first = MIN(first, from);
    }
    return first;
}

void crowding_displace(struct connections *connections)
{
    int64_t now = clock_steady();
    struct buffer list = {0};
    list_each (link, &connections->all) {
        struct candidate candidate = {connection_of(link), displaceable_from(connection_of(link))};
        if (candidate.displaceable_from <= now)
            buffer_append(&list, &candidate, sizeof candidate);
    }
    struct candidate *candidates = (void *)list.data;
    size_t count = list.length / sizeof *candidates;
    if (count)
        qsort(candidates, count, sizeof *candidates, compare_candidates);
    size_t most = (size_t)connections->counts->of_clients / DISPLACED_PART + 1;
    for (size_t i = 0; i < MIN(count, most); i++) {
        connections->service->gauge->displaced++;
        connection_drop(candidates[i].connection);
    }
    buffer_free(&list);
}

void crowding_admit_stranger(struct connection *connection)
{
    struct list *strangers = &connection->owner->strangers;
    struct connection *oldest = NULL;
    struct connection *oldest_alike = NULL;
    size_t count = 0;
    size_t alike = 0;
    list_each (link, strangers) {
        struct connection *other = CONTAINER_OF(link, struct connection, as_stranger);
        if (count++ == 0)
            oldest = other;
        if (budget_client(other->payer) == budget_client(connection->payer) && alike++ == 0)
            oldest_alike = other;
    }
    list_append(strangers, &connection->as_stranger);
    struct connection *victim = alike >= STRANGERS_AN_ADDRESS ? oldest_alike
                                : count >= STRANGERS          ? oldest
                                                              : NULL;
    if (!victim)
        return;
    log_recurring("closed a connection of %s to the %s port: it is above the limit of %s without a "
                  "certificate",
                  address_format_host(&victim->client).text,
                  victim->port == PORT_PEER ? "peer" : "admin",
                  victim == oldest_alike ? "128 from one address" : "1024 connections");
    connection->owner->service->gauge->displaced++;
    connection_drop(victim);
}
