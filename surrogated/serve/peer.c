/* The peer port: probes, holdings, and objects that are held and fresh. It never fetches. */
#include "surrogated/serve/exchange_private.h"

#include <stdlib.h>

#include "common/secret.h"
#include "surrogated/http/conditional.h"

#define LONGEST_POLL (10 * SECOND)

struct feed_poll {
    struct exchange *exchange; /* NULL once it has closed */
    struct cache *cache;
    struct holdings_cursor cursor;
    struct waiter waiter;
    struct event *timer;
    bool expired;

    struct job snapshot;
    bool is_taking_snapshot;
    struct buffer message;
};

static void sign(struct exchange *exchange)
{
    field_write(&exchange->reply.own_fields, SPAN("Surrogate-Peer"),
                span_of(exchange->service->name));
}

/* Unsigned and empty, which costs the asker neither bytes nor its connection. */
static void say_no(struct exchange *exchange, int status)
{
    respond_with_bytes(exchange, status, NULL, SPAN(""));
}

/* ---- Objects ---- */

static void send_object(struct exchange *exchange)
{
    enum part_status status = exchange->slices ? slices_prepare(exchange->slices) : PART_READY;
    if (status == PART_READY) {
        respond_with_object(exchange);
        respond_add_age(exchange);
        sign(exchange);
    } else if (status == PART_MISSING) {
        exchange_drop_object(exchange);
        say_no(exchange, 404);
    }
}

/*
 * A range is given only if it can be combined with others, and of a sliced object only within one
 * slice. Asked for all of a sliced object, it gives its own piece: the asker goes on from there.
 */
static bool select_for_peer(struct exchange *exchange, const struct object *object)
{
    const struct request *request = exchange->asker.request;
    struct selection *selection = &exchange->selection;
    *selection = respond_select(request, object);
    if (object->kind != OBJECT_SLICED) {
        if (selection->status != 206 ||
            !conditional_strong_validator(object->head, clock_wall()).length)
            *selection = respond_select_all(object);
        return true;
    }
    if (selection->status != 206)
        *selection = (struct selection){.status = 206,
                                        .range = {object->offset, object->offset + object->size}};
    else if (selection->range.start / SLICE_SIZE != (selection->range.end - 1) / SLICE_SIZE)
        return false;
    return slices_can_combine(object->version);
}

static void look_up(struct exchange *exchange)
{
    const struct request *request = exchange->asker.request;
    struct cache *cache = exchange->service->cache;
    if (cache_look_up(cache, &exchange->lookup, &exchange->key, request, exchange->asker.wake) ==
        CACHE_LOADING)
        return;
    struct object *object = exchange->lookup.object;
    int64_t now = clock_wall();
    if (!object || freshness_end(&object->freshness) <= now ||
        !freshness_satisfies(&object->freshness, request, now) ||
        !select_for_peer(exchange, object)) {
        say_no(exchange, 404);
        return;
    }
    exchange->object = object_retain(object);
    if (object->kind == OBJECT_SLICED)
        exchange->slices =
            slices_open(&exchange->asker, cache, object, exchange->selection.range, PART_IF_HELD);
    exchange->step = send_object;
}

/* `rest` is the site's name and then the target. */
static void begin_object(struct exchange *exchange, struct span rest)
{
    struct asker *asker = &exchange->asker;
    const struct fields *fields = &asker->request->fields;
    struct span after_name = rest;
    struct span name = span_cut(&after_name, '/');
    asker->view = sites_view(exchange->service->sites);
    asker->site = asker->view ? site_view_by_name(asker->view, name) : NULL;
    if (!asker->site) {
        say_no(exchange, 404);
        return;
    }
    asker->request->is_secure =
        span_equal(fields_get(fields, FIELD_X_FORWARDED_PROTO), SPAN("https"));
    key_make(&exchange->key, &asker->site->site, fields_get(fields, FIELD_SURROGATE_PEER_HOST),
             span_skip(rest, name.length));
    exchange->step = look_up;
}

/* ---- Holdings ---- */

static void free_poll(struct feed_poll *poll)
{
    buffer_free(&poll->message);
    free(poll);
}

static void close_poll(struct exchange *exchange)
{
    struct feed_poll *poll = exchange->poll;
    holdings_stop_waiting(cache_holdings(poll->cache), &poll->waiter);
    event_free(poll->timer);
    poll->exchange = NULL;
    if (!poll->is_taking_snapshot)
        free_poll(poll);
}

static void send_message(struct exchange *exchange)
{
    if (exchange->poll->is_taking_snapshot)
        return;
    respond_with_bytes(exchange, 200, "application/octet-stream",
                       buffer_span(&exchange->poll->message));
    buffer_free(&exchange->poll->message);
    sign(exchange);
}

static void take_snapshot(struct job *job)
{
    struct feed_poll *poll = CONTAINER_OF(job, struct feed_poll, snapshot);
    struct buffer hashes = {0};
    struct holdings_cursor cursor = cache_snapshot(poll->cache, &hashes);
    feed_write_snapshot(&poll->message, cursor, buffer_span(&hashes));
    buffer_free(&hashes);
}

static void finish_snapshot(struct job *job)
{
    struct feed_poll *poll = CONTAINER_OF(job, struct feed_poll, snapshot);
    poll->is_taking_snapshot = false;
    if (poll->exchange)
        task_post(poll->exchange->arrival.wake);
    else
        free_poll(poll);
}

static void await_changes(struct exchange *exchange)
{
    struct feed_poll *poll = exchange->poll;
    struct buffer changes = {0};
    enum holdings_answer answer = holdings_read(cache_holdings(poll->cache), &poll->cursor,
                                                &changes, &poll->waiter, exchange->arrival.wake);
    if (answer == HOLDINGS_UNCHANGED && !poll->expired)
        return;
    exchange->step = send_message;
    if (answer == HOLDINGS_LOST) {
        poll->is_taking_snapshot = true;
        pool_submit(cache_disk(poll->cache), &poll->snapshot);
    } else {
        feed_write_changes(&poll->message, poll->cursor, buffer_span(&changes));
    }
    buffer_free(&changes);
}

static void expire_poll(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct feed_poll *poll = argument;
    poll->expired = true;
    task_post(poll->exchange->arrival.wake);
}

/* A cursor that cannot be read is left at zero, which gets a snapshot. */
static struct holdings_cursor read_cursor(struct span query)
{
    struct holdings_cursor cursor = {0};
    while (query.length) {
        struct span value = span_cut(&query, '&');
        struct span name = span_cut(&value, '=');
        int64_t number;
        if (span_to_number(value, &number) && span_equal(name, SPAN("epoch")))
            cursor.epoch = (uint64_t)number;
        else if (span_to_number(value, &number) && span_equal(name, SPAN("next")))
            cursor.next = (uint64_t)number;
    }
    return cursor;
}

static void begin_holdings(struct exchange *exchange, struct span query)
{
    struct feed_poll *poll = exchange->poll = memory_allocate(sizeof *poll);
    *poll = (struct feed_poll){
        .exchange = exchange,
        .cache = exchange->service->cache,
        .cursor = read_cursor(query),
        .timer = loop_event(-1, 0, expire_poll, poll),
        .snapshot = {.run = take_snapshot, .done = finish_snapshot},
    };
    loop_schedule(poll->timer, LONGEST_POLL);
    exchange->on_close = close_poll;
    exchange->step = await_changes;
}

void peer_begin(struct exchange *exchange)
{
    const struct request *request = exchange->arrival.request;
    const struct span objects = SPAN(PEER_PREFIX "/object/");
    struct peer_secret secret = content_map_secret(exchange->service->map);
    struct span query = request->target;
    struct span path = span_cut(&query, '?');
    if (!secret_matches(fields_get(&request->fields, FIELD_SURROGATE_PEER_SECRET),
                        span_of(secret.text))) {
        say_no(exchange, 403);
    } else if (!request_is(request, "GET")) {
        say_no(exchange, 405);
        buffer_append_text(&exchange->reply.own_fields, "Allow: GET\r\n");
    } else if (span_starts_with(path, objects)) {
        begin_object(exchange, span_skip(request->target, objects.length));
    } else if (span_equal(path, SPAN(PEER_PREFIX "/holdings"))) {
        begin_holdings(exchange, query);
    } else if (span_equal(path, SPAN(PEER_PREFIX "/ping"))) {
        respond_with_bytes(exchange, 200, NULL, SPAN(""));
        sign(exchange);
    } else {
        say_no(exchange, 404);
    }
}
