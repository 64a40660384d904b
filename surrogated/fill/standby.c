/*
 * Keeps a connection ready to each peer that a miss may go to. Making one takes two round trips,
 * which would triple the wait of the client that finds none, and so undo the choice of that peer.
 */
#include "surrogated/fill/fill_private.h"

#include <stdlib.h>

#include "common/base/memory.h"

/* Well before either end closes it for idleness. */
#define RENEW_AFTER (30 * SECOND)
#define PATIENCE (10 * SECOND)

/* A ping on its way, which leaves its connection behind. */
struct standby {
    struct list_link link;
    struct list *all;
    struct transfer *ping;
    char peer[FLEET_MAX_NAME + 1];
};

static struct standby *standby_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct standby, link);
}

static void forget(struct standby *standby)
{
    list_remove(standby->all, &standby->link);
    free(standby);
}

static bool take_head(void *context, const struct response *response)
{
    (void)context;
    return response->content_length >= 0 && response->content_length < KIB;
}

static enum transfer_flow take_data(void *context, struct span bytes)
{
    (void)context, (void)bytes;
    return TRANSFER_TAKEN;
}

/* Whether the peer is well is for the agent's probes to say. */
static void take_end(void *context, const struct transfer_result *result)
{
    (void)result;
    forget(context);
}

void standby_ensure(struct fills *fills, const struct peer_contact *peer)
{
    static const struct transfer_handler handler = {
        .head = take_head, .data = take_data, .end = take_end};
    struct fills_of_loop *own = &fills->loops[loop_index()];
    if (transfers_idle_time(own->transfers, peer) < RENEW_AFTER)
        return;
    list_each (link, &own->standbys)
        if (strcmp(standby_of(link)->peer, peer->name) == 0)
            return;
    struct standby *standby = memory_zeroed(1, sizeof *standby);
    standby->all = &own->standbys;
    memcpy(standby->peer, peer->name, sizeof standby->peer);
    struct transfer_order order = {
        .method = SPAN("GET"), .target = SPAN(PEER_PREFIX "/ping"), .timeout = PATIENCE};
    standby->ping = transfer_start_to_peer(own->transfers, &order, peer, &handler, standby);
    list_append(standby->all, &standby->link);
}

void fills_stand_by(struct fills *fills)
{
    struct buffer followed = {0};
    size_t count = content_map_followed(fills->options.map, &followed);
    for (size_t i = 0; i < count; i++)
        standby_ensure(fills, (const struct peer_contact *)followed.data + i);
    buffer_free(&followed);
}

void standby_cancel_all(struct fills *fills)
{
    list_each (link, &fills->loops[loop_index()].standbys) {
        transfer_cancel(standby_of(link)->ping);
        forget(standby_of(link));
    }
}
