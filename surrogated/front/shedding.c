#include "surrogated/front/shedding.h"

#include <stdlib.h>

#include "common/base/log.h"
#include "surrogated/front/protocol.h"
#include "surrogated/runtime/incidents.h"

/* After a search that found nobody to drop, since those to blame are another worker's. */
#define PAUSE_AFTER_NOBODY (20 * MILLISECOND)

struct candidate {
    struct connection *connection;
    int64_t held;
    int64_t share; /* of its address */
    int64_t displaceable_from;
};

static int compare_candidates(const void *left, const void *right)
{
    const struct candidate *a = left;
    const struct candidate *b = right;
    if (a->share != b->share)
        return a->share > b->share ? -1 : 1;
    return (a->displaceable_from > b->displaceable_from) -
           (a->displaceable_from < b->displaceable_from);
}

/* Frees the list. */
static void drop(struct buffer *list, int64_t to_free, const char *what)
{
    struct candidate *candidates = (void *)list->data;
    size_t count = list->length / sizeof *candidates;
    if (count)
        qsort(candidates, count, sizeof *candidates, compare_candidates);
    for (size_t i = 0; i < count && to_free > 0; i++) {
        struct connection *connection = candidates[i].connection;
        log_recurring("dropped a connection of %s: clients hold %s, and this address holds most",
                      address_format_host(&connection->client).text, what);
        to_free -= candidates[i].held;
        incident_count(INCIDENT_CLIENT_DROPPED);
        connection_drop(connection);
    }
    buffer_free(list);
}

/* ---- Memory ---- */

/*
 * The address that holds most may have its connections on other workers, so this one spares those
 * that hold far less, unless the budget is far exceeded and half of that address's share would not
 * mend it. Other workers change the shares meanwhile, and rounding them keeps the connections of
 * one address together.
 */
static struct buffer list_memory_holders(struct connections *connections, int64_t excess)
{
    const struct budget *budget = connections->service->budget;
    int64_t step = budget_limit(budget) / 256;
    int64_t least = budget_largest_share(budget) / 2;
    if (excess > budget_limit(budget) / 8 && excess > least)
        least = 0;
    struct buffer list = {0};
    list_each (link, &connections->all) {
        struct connection *connection = connection_of(link);
        int64_t share = budget_share(connection->payer);
        if (budget_held(connection->payer) && share >= least)
            buffer_append(&list,
                          &(struct candidate){connection, budget_held(connection->payer),
                                              share / step,
                                              connection_survey(connection).displaceable_from},
                          sizeof(struct candidate));
    }
    return list;
}

/* What a connection's fills hold is freed a moment later, and so is reckoned here. */
static void shed_memory(struct connections *connections)
{
    const struct budget *budget = connections->service->budget;
    if (budget_used(budget) <= budget_limit(budget) || clock_steady() < connections->next_shed)
        return;
    fills_shed(connections->service->fills);
    int64_t excess = budget_used(budget) - budget_limit(budget);
    struct buffer list = list_memory_holders(connections, excess);
    if (!list.length)
        connections->next_shed = clock_steady() + PAUSE_AFTER_NOBODY;
    drop(&list, excess + budget_limit(budget) / 16, "all of --client-memory");
}

/* ---- Files that are removed, and still read ---- */

static uint64_t client_of(const void *candidate)
{
    return budget_client(((const struct candidate *)candidate)->connection->payer);
}

static int compare_clients(const void *left, const void *right)
{
    return (client_of(left) > client_of(right)) - (client_of(left) < client_of(right));
}

static void sum_shares(struct candidate *candidates, size_t count)
{
    qsort(candidates, count, sizeof *candidates, compare_clients);
    for (size_t start = 0, end = 0; start < count;) {
        int64_t share = 0;
        while (end < count && client_of(&candidates[end]) == client_of(&candidates[start]))
            share += candidates[end++].held;
        while (start < end)
            candidates[start++].share = share;
    }
}

/* The capacity holds in any case, so a client that moves at all may keep its file. */
static void shed_files(struct connections *connections)
{
    const struct cache *cache = connections->service->cache;
    int64_t excess = cache_lingering(cache) - cache_capacity(cache) / 2;
    if (excess <= 0)
        return;
    int64_t now = clock_steady();
    struct buffer list = {0};
    list_each (link, &connections->all) {
        struct survey survey = connection_survey(connection_of(link));
        struct candidate candidate = {.connection = connection_of(link),
                                      .held = survey.burden.disk,
                                      .displaceable_from = survey.displaceable_from};
        if (candidate.held && candidate.displaceable_from <= now)
            buffer_append(&list, &candidate, sizeof candidate);
    }
    if (list.length)
        sum_shares((void *)list.data, list.length / sizeof(struct candidate));
    drop(&list, excess, "half of --capacity in evicted files");
}

void shedding_run(struct connections *connections)
{
    shed_memory(connections);
    shed_files(connections);
}

static void run(struct task *task)
{
    struct connections *connections = CONTAINER_OF(task, struct connections, shed);
    assert(connections->tag == CONNECTIONS_TAG);
    shed_memory(connections);
}

void shedding_init(struct connections *connections)
{
    task_init(&connections->shed, run);
}
