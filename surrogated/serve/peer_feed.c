/* Tells a peer what this surrogate holds: a snapshot at first, and then the changes. */
#include "surrogated/serve/exchange_private.h"

#include <stdlib.h>
#include <sys/param.h>

#define LONGEST_POLL (10 * SECOND)

#define POLL_TAG TAG('p', 'o', 'l', 'l')

struct feed_poll {
    type_tag tag;
    struct exchange *exchange; /* NULL once it has closed */
    struct cache *cache;
    struct holdings_cursor cursor;
    enum feed_format format;
    struct waiter waiter;
    struct event *timer;
    bool expired;

    struct job snapshot;
    bool is_taking_snapshot;
    struct buffer message;
};

static struct feed_poll *poll_of(void *pointer)
{
    return TAGGED(struct feed_poll, pointer, POLL_TAG);
}

static void free_poll(struct feed_poll *poll)
{
    buffer_free(&poll->message);
    tag_clear(&poll->tag);
    free(poll);
}

static void close_poll(struct exchange *exchange)
{
    struct feed_poll *poll = poll_of(exchange->step_state.data);
    holdings_stop_waiting(cache_holdings(poll->cache), &poll->waiter);
    event_free(poll->timer);
    poll->exchange = NULL;
    if (!poll->is_taking_snapshot)
        free_poll(poll);
}

static void send_message(struct exchange *exchange)
{
    struct feed_poll *poll = poll_of(exchange->step_state.data);
    if (poll->is_taking_snapshot)
        return;
    respond_with_bytes(exchange, 200, "application/octet-stream", buffer_span(&poll->message));
    buffer_free(&poll->message);
    peer_sign(exchange);
}

static void take_snapshot(struct job *job)
{
    struct feed_poll *poll = CONTAINER_OF(job, struct feed_poll, snapshot);
    struct buffer snapshot = {0};
    struct holdings_cursor cursor = cache_snapshot(poll->cache, &snapshot);
    feed_write_snapshot(&poll->message, poll->format, cursor, buffer_span(&snapshot));
    buffer_free(&snapshot);
}

static void finish_snapshot(struct job *job)
{
    struct feed_poll *poll = CONTAINER_OF(job, struct feed_poll, snapshot);
    poll->is_taking_snapshot = false;
    if (poll->exchange)
        task_post(poll->exchange->info.wake);
    else
        free_poll(poll);
}

static void await_changes(struct exchange *exchange)
{
    struct feed_poll *poll = poll_of(exchange->step_state.data);
    struct buffer changes = {0};
    enum holdings_answer answer = holdings_read(cache_holdings(poll->cache), &poll->cursor,
                                                &changes, &poll->waiter, exchange->info.wake);
    if (answer == HOLDINGS_UNCHANGED && !poll->expired)
        return;
    exchange->step = send_message;
    if (answer == HOLDINGS_LOST) {
        poll->is_taking_snapshot = true;
        pool_submit(cache_pool(poll->cache), &poll->snapshot);
    } else {
        feed_write_changes(&poll->message, poll->format, poll->cursor, buffer_span(&changes));
    }
    buffer_free(&changes);
}

static void expire_poll(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct feed_poll *poll = poll_of(argument);
    poll->expired = true;
    task_post(poll->exchange->info.wake);
}

/* A query that cannot be read gets a snapshot in the first format. */
void peer_feed_begin(struct exchange *exchange, struct span query)
{
    struct feed_poll *poll = memory_allocate(sizeof *poll);
    *poll = (struct feed_poll){
        .tag = POLL_TAG,
        .exchange = exchange,
        .cache = exchange->service->cache,
        .cursor = {(uint64_t)peer_number_in(query, "epoch"),
                   (uint64_t)peer_number_in(query, "next")},
        .format =
            (enum feed_format)MAX(FEED_PLAIN, MIN(peer_number_in(query, "format"), FEED_CLASSED)),
        .timer = loop_event(-1, 0, expire_poll, poll),
        .snapshot = {.run = take_snapshot, .done = finish_snapshot},
    };
    loop_schedule(poll->timer, LONGEST_POLL);
    exchange->step_state = (struct step_state){poll, .close = close_poll};
    exchange->step = await_changes;
}
