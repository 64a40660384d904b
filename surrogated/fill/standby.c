/*
 * Keeps connections ready to each peer that a miss may go to, so that a fetch takes one round trip.
 * A new connection takes two more for its handshakes, and one more each time that TCP's slow start
 * doubles the window: eight in all for 500 KiB, which would undo the choice of that peer.
 *
 * A peer that is followed gets one connection. A peer that is in use gets STANDBYS_IN_USE, and if
 * it is far away they are widened: a ping with a padded reply takes them through slow start.
 */
#include "surrogated/fill/fill_private.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "surrogated/peers/padding.h"

#define STANDBY_TAG TAG('s', 't', 'b', 'y')

/* Well before either end closes it for idleness. */
#define RENEW_AFTER (30 * SECOND)
#define PATIENCE (10 * SECOND)

/* How long a peer counts as in use after a fetch. */
#define USE_LASTS HOUR

/* A peer may not pad, or may close what was widened. So it gets few tries in this time. */
#define WIDENING_PERIOD (10 * MINUTE)

enum {
    STANDBYS_IN_USE = 2,
    FETCHES_FOR_NEW_TRIES = 100 /* so that padding stays a small part of the traffic */
};

/* One loop's care of its connections to one peer. */
struct standby {
    type_tag tag;
    struct list_link link;
    struct peer_contact peer;
    int64_t in_use_until;
    struct transfer *renewal;  /* a ping on its way, which leaves its connection behind */
    struct transfer *widening; /* the same, but padded and on a new connection */
    int widenings;             /* that have begun in this period */
    int64_t period_end;
    int64_t fetches; /* since this period began */
};

static struct fills_of_loop *own_part(struct fills *fills)
{
    return &fills->loops[loop_index()];
}

static struct standby *standby_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct standby, link);
}

static struct standby *find_or_add(struct fills_of_loop *own, const struct peer_contact *peer)
{
    list_each (link, &own->standbys) {
        if (strcmp(standby_of(link)->peer.name, peer->name) == 0) {
            standby_of(link)->peer = *peer;
            return standby_of(link);
        }
    }
    struct standby *standby = memory_allocate(sizeof *standby);
    *standby = (struct standby){.tag = STANDBY_TAG, .peer = *peer};
    list_append(&own->standbys, &standby->link);
    return standby;
}

static void forget(struct fills_of_loop *own, struct standby *standby)
{
    if (standby->renewal)
        transfer_cancel(standby->renewal);
    if (standby->widening)
        transfer_cancel(standby->widening);
    list_remove(&own->standbys, &standby->link);
    tag_clear(&standby->tag);
    free(standby);
}

/* ---- Pings ---- */

/* Whether the peer is well is for the agent's probes to say. One that has left is not pursued. */
static void give_up_unless(struct standby *standby, bool has_answered)
{
    if (!has_answered)
        standby->in_use_until = 0;
}

static bool take_head(void *context, const struct response *response)
{
    give_up_unless(TAGGED(struct standby, context, STANDBY_TAG), response->status == 200);
    return response->content_length >= 0 && response->content_length <= PADDING_MOST;
}

static bool take_padded_head(void *context, const struct response *response)
{
    transfer_expect_burst(TAGGED(struct standby, context, STANDBY_TAG)->widening, response);
    return take_head(context, response);
}

static enum transfer_flow take_data(void *context, struct span bytes)
{
    (void)context, (void)bytes;
    return TRANSFER_TAKEN;
}

static void end_renewal(void *context, const struct transfer_result *result)
{
    struct standby *standby = TAGGED(struct standby, context, STANDBY_TAG);
    standby->renewal = NULL;
    give_up_unless(standby, !result->failure);
}

static void end_widening(void *context, const struct transfer_result *result)
{
    struct standby *standby = TAGGED(struct standby, context, STANDBY_TAG);
    standby->widening = NULL;
    give_up_unless(standby, !result->failure);
}

/* Opens a connection if none is idle, or keeps one of the best `count` from being closed. */
static void renew(struct fills_of_loop *own, struct standby *standby, size_t count)
{
    static const struct transfer_handler handler = {
        .head = take_head, .data = take_data, .end = end_renewal};
    for (size_t rank = 0; rank < count && !standby->renewal; rank++) {
        int64_t idle_time = transfers_idle_time(own->transfers, &standby->peer, rank);
        if (idle_time < RENEW_AFTER || (rank > 0 && idle_time == INT64_MAX))
            continue;
        struct transfer_order order = {.method = SPAN("GET"),
                                       .target = SPAN(PEER_PREFIX "/ping"),
                                       .idle_rank = rank,
                                       .timeout = PATIENCE};
        standby->renewal =
            transfer_start_to_peer(own->transfers, &order, &standby->peer, &handler, standby);
    }
}

/* It takes several round trips, so it leaves the idle connections to the misses. */
static void widen(struct fills_of_loop *own, struct standby *standby, int64_t now)
{
    static const struct transfer_handler handler = {
        .head = take_padded_head, .data = take_data, .end = end_widening};
    if (now >= standby->period_end && standby->fetches >= FETCHES_FOR_NEW_TRIES)
        standby->widenings = 0;
    int64_t padding = padding_for(standby->peer.rtt);
    /* Half will do, so that a change in the RTT does not start it all again. */
    if (!padding || standby->widening || standby->widenings == STANDBYS_IN_USE ||
        transfers_count_wide(own->transfers, &standby->peer, padding / 2) >= STANDBYS_IN_USE)
        return;
    char target[64];
    snprintf(target, sizeof target, PEER_PREFIX "/ping?pad=%lld", (long long)padding);
    struct transfer_order order = {.method = SPAN("GET"),
                                   .target = span_of(target),
                                   .idle_rank = SIZE_MAX,
                                   .timeout = PATIENCE};
    if (standby->widenings++ == 0) {
        standby->period_end = now + WIDENING_PERIOD;
        standby->fetches = 0;
    }
    standby->widening =
        transfer_start_to_peer(own->transfers, &order, &standby->peer, &handler, standby);
}

/* ---- When ---- */

void standby_note_fetch(struct fills *fills, const struct peer_contact *peer)
{
    struct fills_of_loop *own = own_part(fills);
    struct standby *standby = find_or_add(own, peer);
    standby->in_use_until = clock_steady() + USE_LASTS;
    standby->fetches++;
    renew(own, standby, 1); /* for a miss that comes while this one is out */
}

void fills_stand_by(struct fills *fills)
{
    struct fills_of_loop *own = own_part(fills);
    int64_t now = clock_steady();
    list_each (link, &own->standbys) {
        struct standby *standby = standby_of(link);
        if (now < standby->in_use_until) {
            renew(own, standby, STANDBYS_IN_USE);
            widen(own, standby, now);
        } else if (!standby->renewal && !standby->widening && now >= standby->period_end) {
            forget(own, standby);
        }
    }
    struct buffer followed = {0};
    size_t count = content_map_followed(fills->options.map, &followed);
    for (size_t i = 0; i < count; i++)
        renew(own, find_or_add(own, (const struct peer_contact *)followed.data + i), 1);
    buffer_free(&followed);
}

void standby_cancel_all(struct fills *fills)
{
    struct fills_of_loop *own = own_part(fills);
    list_each (link, &own->standbys)
        forget(own, standby_of(link));
}
