/*
 * PURGE: removes every copy of one URL from this surrogate, and in a fleet has the controller purge
 * it from all. It answers once neither can be undone by a restart.
 */
#include "surrogated/serve/exchange_private.h"

#include <stdlib.h>

struct purge {
    struct job job;
    struct exchange *exchange; /* NULL once it has closed */
    struct cache *cache;
    bool is_secure;
    bool is_done;
    struct relay_ticket ticket;
};

static void secure(struct job *job)
{
    struct purge *purge = CONTAINER_OF(job, struct purge, job);
    purge->is_secure = cache_secure(purge->cache, NULL, 0);
}

static void note_secured(struct job *job)
{
    struct purge *purge = CONTAINER_OF(job, struct purge, job);
    purge->is_done = true;
    if (purge->exchange)
        task_post(purge->exchange->arrival.wake);
    else
        free(purge);
}

static void close_purge(struct exchange *exchange)
{
    if (exchange->service->purge_relay)
        purge_relay_close(exchange->service->purge_relay, &exchange->purge->ticket);
    exchange->purge->exchange = NULL;
    if (exchange->purge->is_done)
        free(exchange->purge);
}

static void await_end(struct exchange *exchange)
{
    const struct purge *purge = exchange->purge;
    enum relay_fate fate = exchange->service->purge_relay ? purge->ticket.fate : RELAY_LOGGED;
    if (!purge->is_done || fate == RELAY_UNDER_WAY)
        return;
    if (fate == RELAY_LOST)
        respond_with_text(exchange, 503, "Purged here only, as the controller is away. Try again.");
    else if (!purge->is_secure)
        respond_with_text(exchange, 503, "Purged, but the disk failed: a restart may undo it.");
    else if (fate == RELAY_SAVED)
        respond_with_text(exchange, 202, "Purged here, and elsewhere once the controller is back.");
    else
        respond_with_text(exchange, 200, "Purged.");
    respond_add_cache_status(exchange, SPAN("; detail=purged"));
    exchange->outcome = "purged";
}

void purge_begin(struct exchange *exchange)
{
    const struct service *service = exchange->service;
    if (!networks_contain(&tuning_now(service->tunings)->purge_allow,
                          &exchange->arrival.request->client)) {
        respond_by_itself(exchange, 403, "This address is not in --purge-allow.");
        return;
    }
    fills_invalidate(service->fills, exchange->key.hash);
    exchange->purge = memory_allocate(sizeof *exchange->purge);
    *exchange->purge = (struct purge){.job = {.run = secure, .done = note_secured},
                                      .exchange = exchange,
                                      .cache = service->cache};
    pool_submit(cache_disk(service->cache), &exchange->purge->job);
    if (service->purge_relay)
        purge_relay_post(service->purge_relay, &exchange->purge->ticket, &exchange->key,
                         exchange->arrival.wake);
    exchange->on_close = close_purge;
    exchange->step = await_end;
}
