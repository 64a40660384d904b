#include "surrogated/serve/exchange_private.h"

#include <stdlib.h>

static struct exchange *create(const struct service *service, const struct arrival *arrival)
{
    struct exchange *exchange = memory_allocate(sizeof *exchange);
    *exchange = (struct exchange){.service = service, .arrival = *arrival};
    exchange->reader = &exchange->own_reader;
    return exchange;
}

struct exchange *exchange_start(const struct service *service, const struct arrival *arrival)
{
    static exchange_step *const first_steps[] = {
        [PORT_CLIENT] = client_begin,
        [PORT_PEER] = peer_begin,
        [PORT_ADMIN] = admin_begin,
    };
    struct exchange *exchange = create(service, arrival);
    exchange->step = first_steps[arrival->port];
    exchange_reply(exchange); /* so that the upload has its reader before its first byte */
    return exchange;
}

struct exchange *exchange_refuse(const struct service *service, enum port port, int status,
                                 const char *reason)
{
    struct exchange *exchange = create(service, &(struct arrival){.port = port});
    respond_with_text(exchange, status, reason);
    if (port == PORT_CLIENT)
        respond_add_cache_status(exchange, SPAN("; detail=refused"));
    return exchange;
}

const struct reply *exchange_reply(struct exchange *exchange)
{
    for (exchange_step *step; (step = exchange->step);) {
        step(exchange);
        if (exchange->step == step)
            return NULL;
    }
    return &exchange->reply;
}

enum body_status exchange_peek(struct exchange *exchange, struct piece *piece)
{
    enum body_status status = body_reader_peek(exchange->reader, piece);
    if (exchange->reader->broken && exchange->object->id)
        cache_discard(exchange->service->cache, exchange->object);
    return status;
}

void exchange_advance(struct exchange *exchange, size_t length)
{
    body_reader_advance(exchange->reader, length);
    if (exchange->object)
        account_add(exchange->site->account, COUNTER_UPLOADED_BYTES, (int64_t)length);
}

void exchange_close(struct exchange *exchange)
{
    if (exchange->on_close)
        exchange->on_close(exchange);
    body_reader_close(&exchange->own_reader);
    fill_ticket_close(&exchange->ticket);
    cache_lookup_clear(&exchange->lookup);
    object_release(exchange->object);
    buffer_free(&exchange->reply.own_fields);
    key_free(&exchange->key);
    site_view_release(exchange->view);
    request_release(exchange->arrival.request);
    free(exchange);
}
