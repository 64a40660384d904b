#include "surrogated/serve/exchange_private.h"

#include <stdlib.h>

static const struct port_handler *const handlers[] = {
    [PORT_CLIENT] = &client_port, [PORT_PEER] = &peer_port, [PORT_ADMIN] = &admin_port};

static struct exchange *create(const struct service *service, const struct connection_info *info)
{
    struct exchange *exchange = memory_allocate(sizeof *exchange);
    *exchange = (struct exchange){
        .tag = EXCHANGE_TAG,
        .service = service,
        .port = handlers[info->port],
        .info = *info,
        .began = clock_steady(),
        .outcome = "-",
        .context = {.fills = service->fills,
                    .request = info->request,
                    .wake = info->wake,
                    .payer = info->payer},
    };
    exchange->reader = &exchange->own_reader;
    return exchange;
}

struct exchange *exchange_start(const struct service *service, const struct connection_info *info)
{
    info->request->client = *info->client;
    struct exchange *exchange = create(service, info);
    exchange->step = exchange->port->begin;
    exchange_reply(exchange); /* so that the upload has its reader before its first byte */
    return exchange;
}

struct exchange *exchange_refuse(const struct service *service, const struct connection_info *info,
                                 int status, const char *reason)
{
    struct exchange *exchange = create(service, info);
    exchange->port->refuse(exchange, status, reason);
    return exchange;
}

void exchange_refuse_instead(struct exchange *exchange, int status, const char *reason)
{
    assert(exchange->tag == EXCHANGE_TAG && exchange->sent == 0);
    exchange_drop_object(exchange);
    fill_handle_close(&exchange->handle);
    buffer_free(&exchange->reply.own_fields);
    exchange->reply = (struct reply){0};
    exchange->source = SOURCE_NONE;
    exchange->own_answer = ANSWER_REFUSAL;
    respond_by_itself(exchange, status, reason);
}

void exchange_interrupt(struct exchange *exchange, int status, const char *reason)
{
    exchange_refuse_instead(exchange, status, reason);
    if (exchange->port->edit_reply)
        exchange->port->edit_reply(exchange);
}

struct upload_limit exchange_upload_limit(const struct exchange *exchange)
{
    return admit_upload_limit(exchange->service, &exchange->context);
}

const struct response *exchange_interim(struct exchange *exchange)
{
    return exchange->step_state.interim ? exchange->step_state.interim(exchange)
                                        : fill_handle_interim(&exchange->handle);
}

const struct reply *exchange_reply(struct exchange *exchange)
{
    assert(exchange->tag == EXCHANGE_TAG);
    for (exchange_step *step; (step = exchange->step);) {
        step(exchange);
        if (exchange->step == step)
            return NULL;
        if (!exchange->step && exchange->port->edit_reply)
            exchange->port->edit_reply(exchange);
    }
    assert(exchange->reply.status >= 100);
    return &exchange->reply;
}

enum body_status exchange_peek_object(struct exchange *exchange, struct piece *piece)
{
    for (;;) {
        struct slices *slices = exchange->slices;
        enum body_status status =
            slices ? slices_peek(slices, piece) : body_reader_peek(exchange->reader, piece);
        bool is_unreadable = status == BODY_FAILED &&
                             (slices ? slices_are_unreadable(slices) : exchange->reader->broken);
        if (!is_unreadable || !exchange_rescue(exchange))
            return status;
    }
}

void exchange_advance_object(struct exchange *exchange, size_t length)
{
    if (exchange->slices)
        slices_advance(exchange->slices, length);
    else
        body_reader_advance(exchange->reader, length);
    exchange->taken += (int64_t)length;
}

enum body_status exchange_peek(struct exchange *exchange, struct piece *piece)
{
    assert(exchange->tag == EXCHANGE_TAG && !exchange->step);
    return exchange->compress_stream ? compress_stream_peek(exchange->compress_stream, piece)
                                     : exchange_peek_object(exchange, piece);
}

void exchange_advance(struct exchange *exchange, size_t length)
{
    if (exchange->compress_stream)
        compress_stream_advance(exchange->compress_stream, length);
    else
        exchange_advance_object(exchange, length);
    exchange->sent += (int64_t)length;
    if (!exchange->object)
        return;
    struct tallies *tallies = account_tallies(exchange->context.site->account);
    tallies_add(tallies, COUNTER_UPLOADED_BYTES, (int64_t)length);
    if (exchange->info.port == PORT_CLIENT)
        tallies_add(tallies, COUNTER_CLIENT_BYTES, (int64_t)length);
    if (exchange->source == SOURCE_STATIC || exchange->source == SOURCE_DYNAMIC)
        tallies_add(tallies, COUNTER_HIT_BYTES, (int64_t)length);
}

struct body *exchange_keeper_of(const struct exchange *exchange, const struct piece *piece)
{
    struct body *body = exchange->reader ? exchange->reader->body : NULL;
    return body && body_keeps(body, piece) ? body : NULL;
}

/* The front may have a copy of the reply's head too. */
void exchange_add_burden(const struct exchange *exchange, struct body_burden *burden)
{
    const struct request *request = exchange->info.request;
    const struct reply *reply = &exchange->reply;
    burden->memory +=
        (int64_t)(sizeof *exchange + (request ? request->size : 0) + exchange->key.text.capacity +
                  2 * (reply_stored_lines(reply).length + reply->own_fields.length));
    const struct body *body = exchange->object ? exchange->object->body : NULL;
    const struct object *found = exchange->lookup.object;
    if (body)
        body_add_burden(body, burden);
    if (found && found->body != body)
        body_add_burden(found->body, burden);
    body_reader_add_burden(exchange->reader, body, burden);
    if (exchange->slices)
        slices_add_burden(exchange->slices, burden);
}

void exchange_drop_object(struct exchange *exchange)
{
    if (exchange->hold_timer)
        event_free(exchange->hold_timer);
    exchange->hold_timer = NULL;
    compress_stream_close(exchange->compress_stream);
    exchange->compress_stream = NULL;
    slices_close(exchange->slices);
    if (exchange->compressed)
        part_close(exchange->compressed);
    free(exchange->compressed);
    body_reader_close(&exchange->own_reader);
    object_release(exchange->object);
    object_release(exchange->stand_in);
    exchange->stand_in = NULL;
    exchange->slices = NULL;
    exchange->compressed = NULL;
    exchange->object = NULL;
    exchange->reader = &exchange->own_reader;
    exchange->owes_demand = false;
}

void exchange_close(struct exchange *exchange)
{
    assert(exchange->tag == EXCHANGE_TAG);
    if (exchange->step_state.close)
        exchange->step_state.close(exchange);
    if (exchange->port->finish)
        exchange->port->finish(exchange);
    exchange_drop_object(exchange);
    fill_handle_close(&exchange->handle);
    cache_lookup_clear(&exchange->lookup);
    buffer_free(&exchange->reply.own_fields);
    key_free(&exchange->key);
    site_view_release(exchange->context.view);
    request_release(exchange->info.request);
    tag_clear(&exchange->tag);
    memory_recycle(exchange);
}
