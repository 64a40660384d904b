#include "surrogated/front/shedding.h"

#include <stdlib.h>

#include "common/log.h"
#include "surrogated/front/protocol.h"

/* After a search that found nobody to drop, since those to blame are another worker's. */
#define PAUSE_AFTER_NOBODY (20 * MILLISECOND)

struct candidate {
    struct connection *connection;
    int64_t share; /* its address's */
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

static void drop(struct connection *connection, const char *why)
{
    log_recurring("dropped a connection of %s: %s", address_format_host(&connection->client).text,
                  why);
    connection->owner->service->gauge->dropped++;
    connection_drop(connection);
}

/*
 * The address that holds most may have its connections on other workers, so this one spares those
 * that hold far less, as long as the budget is not far exceeded. Other workers change the shares
 * meanwhile, and rounding them keeps the connections of one address together.
 */
static struct buffer list_memory_holders(struct connections *connections, int64_t excess)
{
    const struct budget *budget = connections->service->budget;
    int64_t step = budget_limit(budget) / 256;
    int64_t least = excess > budget_limit(budget) / 8 ? 0 : budget_largest_share(budget) / 2;
    struct buffer list = {0};
    list_each (link, &connections->all) {
        struct connection *connection = connection_of(link);
        int64_t share = budget_share(connection->payer);
        if (budget_held(connection->payer) && share >= least)
            buffer_append(&list,
                          &(struct candidate){connection, share / step,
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
    struct candidate *candidates = (void *)list.data;
    size_t count = list.length / sizeof *candidates;
    if (count)
        qsort(candidates, count, sizeof *candidates, compare_candidates);
    else
        connections->next_shed = clock_steady() + PAUSE_AFTER_NOBODY;
    int64_t to_free = excess + budget_limit(budget) / 16;
    for (size_t i = 0; i < count && to_free > 0; i++) {
        to_free -= budget_held(candidates[i].connection->payer);
        drop(candidates[i].connection,
             "clients hold all of --client-memory, and this address holds most");
    }
    buffer_free(&list);
}

void shedding_run(struct connections *connections)
{
    shed_memory(connections);
}

static void run(struct task *task)
{
    shed_memory(CONTAINER_OF(task, struct connections, shed));
}

void shedding_init(struct connections *connections)
{
    task_init(&connections->shed, run);
}
