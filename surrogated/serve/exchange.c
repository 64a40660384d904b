#include "surrogated/serve/exchange_private.h"

#include <stdlib.h>

#include "surrogated/serve/signature.h"

/* As nginx logs a client that left before its reply began. */
enum {
    STATUS_CLIENT_LEFT = 499
};

static struct exchange *create(const struct service *service, const struct connection_info *info)
{
    struct exchange *exchange = memory_allocate(sizeof *exchange);
    *exchange = (struct exchange){
        .service = service,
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
    static exchange_step *const first_steps[] = {
        [PORT_CLIENT] = admit_client,   [PORT_PEER] = peer_begin,     [PORT_ADMIN] = admin_begin,
        [PORT_EXPLAIN] = explain_begin, [PORT_TRIAL] = explain_begin,
    };
    info->request->client = *info->client;
    struct exchange *exchange = create(service, info);
    exchange->step = first_steps[info->port];
    exchange_reply(exchange); /* so that the upload has its reader before its first byte */
    return exchange;
}

struct exchange *exchange_refuse(const struct service *service, const struct connection_info *info,
                                 int status, const char *reason)
{
    struct exchange *exchange = create(service, info);
    (info->port == PORT_CLIENT ? respond_by_itself : respond_with_text)(exchange, status, reason);
    return exchange;
}

void exchange_interrupt(struct exchange *exchange, int status, const char *reason)
{
    exchange_drop_object(exchange);
    fill_handle_close(&exchange->handle);
    buffer_free(&exchange->reply.own_fields);
    exchange->reply = (struct reply){0};
    exchange->source = SOURCE_NONE;
    respond_by_itself(exchange, status, reason);
}

const struct response *exchange_interim(struct exchange *exchange)
{
    return exchange->pulse ? shield_interim(exchange) : fill_handle_interim(&exchange->handle);
}

const struct reply *exchange_reply(struct exchange *exchange)
{
    for (exchange_step *step; (step = exchange->step);) {
        step(exchange);
        if (exchange->step == step)
            return NULL;
        if (!exchange->step && exchange->info.port == PORT_CLIENT)
            respond_apply_rule(exchange);
    }
    return &exchange->reply;
}

enum body_status exchange_peek(struct exchange *exchange, struct piece *piece)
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

void exchange_advance(struct exchange *exchange, size_t length)
{
    if (exchange->slices)
        slices_advance(exchange->slices, length);
    else
        body_reader_advance(exchange->reader, length);
    exchange->sent += (int64_t)length;
    if (!exchange->object)
        return;
    struct account *account = exchange->context.site->account;
    account_add(account, COUNTER_UPLOADED_BYTES, (int64_t)length);
    if (exchange->info.port == PORT_CLIENT)
        account_add(account, COUNTER_CLIENT_BYTES, (int64_t)length);
    if (exchange->source == SOURCE_STATIC || exchange->source == SOURCE_DYNAMIC)
        account_add(account, COUNTER_HIT_BYTES, (int64_t)length);
}

/* The front may have a copy of the reply's head too. */
void exchange_add_burden(const struct exchange *exchange, struct body_burden *burden)
{
    const struct request *request = exchange->info.request;
    const struct reply *reply = &exchange->reply;
    burden->memory +=
        (int64_t)(sizeof *exchange + (request ? request->size : 0) + exchange->key.text.capacity +
                  2 * (reply->stored_fields.length + reply->own_fields.length));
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

/* A client that left before its reply began had none to time. */
static void count_time(const struct exchange *exchange, int64_t duration)
{
    if (exchange->step)
        return;
    bool is_tunnel = exchange->reply.status == 101;
    timings_add(&exchange->service->timings[loop_index()], exchange->source, exchange->reply.status,
                exchange->answered - exchange->began, is_tunnel ? -1 : duration);
    if (is_tunnel || !exchange->context.site)
        return;
    account_add(exchange->context.site->account, COUNTER_RESPONSES, 1);
    account_add(exchange->context.site->account, COUNTER_RESPONSE_TIME, duration);
}

static void write_to_log(const struct exchange *exchange, int64_t duration)
{
    enum log_format format = config_now(exchange->service->configs)->log_format;
    if (format == LOG_OFF)
        return;
    const struct request *request = exchange->info.request;
    const struct rule *rule = exchange->context.rule;
    struct span target = request ? request->target : SPAN("");
    struct access_record record = {
        .request = request,
        .client = request ? &request->client : exchange->info.client,
        .target = rule && rule->signing_keys.count ? signature_strip(target) : target,
        .status = exchange->step ? STATUS_CLIENT_LEFT : exchange->reply.status,
        .bytes = exchange->sent,
        .outcome = exchange->outcome,
        .duration = duration,
    };
    access_log_add(exchange->service->access_log, format, &record);
}

void exchange_close(struct exchange *exchange)
{
    if (exchange->on_close)
        exchange->on_close(exchange);
    if (exchange->info.port == PORT_CLIENT) {
        int64_t duration = clock_steady() - exchange->began;
        count_time(exchange, duration);
        write_to_log(exchange, duration);
    }
    json_decref(exchange->explanation);
    exchange_drop_object(exchange);
    fill_handle_close(&exchange->handle);
    cache_lookup_clear(&exchange->lookup);
    buffer_free(&exchange->reply.own_fields);
    key_free(&exchange->key);
    site_view_release(exchange->context.view);
    request_release(exchange->info.request);
    free(exchange);
}
