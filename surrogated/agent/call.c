#include "surrogated/agent/call.h"

#include <stdio.h>

#include "common/base/units.h"

static int64_t epoch_of(const struct fields *fields)
{
    int64_t epoch = 0;
    for (size_t i = 0; i < fields->count; i++)
        if (span_equal_nocase(fields->items[i].name, SPAN(FLEET_EPOCH_FIELD)))
            span_to_number(fields->items[i].value, &epoch);
    return epoch;
}

static bool take_head(void *context, const struct response *response)
{
    struct call *call = context;
    call->status = response->status;
    call->epoch = call->highest_epoch ? epoch_of(&response->fields) : 0;
    snprintf(call->signer, sizeof call->signer, "%.*s",
             SPAN_ARGS(fields_get(&response->fields, FIELD_SURROGATE_PEER)));
    call->is_too_large = !call->is_head && response->content_length > (int64_t)call->limit;
    return !call->is_too_large;
}

static enum transfer_flow take_data(void *context, struct span bytes)
{
    struct call *call = context;
    call->is_too_large = call->body.length + bytes.length > call->limit;
    if (call->is_too_large)
        return TRANSFER_STOP;
    buffer_append_span(&call->body, bytes);
    return TRANSFER_TAKEN;
}

static void take_end(void *context, const struct transfer_result *transferred)
{
    struct call *call = context;
    call->transfer = NULL;
    struct buffer body = call->body;
    call->body = (struct buffer){0};
    struct error excess;
    if (call->is_too_large)
        error_set(&excess, "its reply is above the limit of %s",
                  units_format_size((int64_t)call->limit).text);
    struct call_result result = {
        .failure = call->is_too_large ? excess.message : transferred->failure,
        .status = call->status,
        .signer = call->signer,
        .body = buffer_span(&body),
        .limit = call->limit,
        .first_byte = transferred->first_byte,
        .epoch = call->epoch,
    };
    if (call->epoch && call->epoch < *call->highest_epoch)
        result.failure = "another controller has taken over from it";
    else if (call->epoch)
        *call->highest_epoch = call->epoch;
    call->end(call, &result);
    buffer_free(&body);
}

static void begin(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct call *call = argument;
    call->hurried = false;
    call->is_too_large = false;
    call->status = 0;
    call->epoch = 0;
    call->signer[0] = '\0';
    call->begin(call);
}

void call_init(struct call *call, struct transfers *transfers)
{
    call->transfers = transfers;
    call->timer = loop_event(-1, 0, begin, call);
}

static const struct transfer_handler handler = {
    .head = take_head, .data = take_data, .end = take_end};

void call_send_to_peer(struct call *call, struct transfer_order *order,
                       const struct peer_contact *peer)
{
    call->transfer = transfer_start_to_peer(call->transfers, order, peer, &handler, call);
}

void call_send(struct call *call, struct transfer_order *order)
{
    field_write(&order->fields, SPAN("User-Agent"), SPAN("surrogated/" PACKAGE_VERSION));
    call->is_head = span_equal(order->method, SPAN("HEAD"));
    call->transfer = transfer_start(call->transfers, order, &handler, call);
}

void call_after(struct call *call, int64_t delay)
{
    if (!call->transfer)
        loop_schedule(call->timer, call->hurried ? 0 : delay);
}

void call_hurry(struct call *call)
{
    call->hurried = true;
    call_after(call, 0);
}

void call_stop(struct call *call)
{
    if (call->transfer)
        transfer_cancel(call->transfer);
    call->transfer = NULL;
    call->hurried = false;
    event_del(call->timer);
    buffer_free(&call->body);
}

void call_repeat(struct call *call)
{
    if (!call->transfer)
        return;
    call_stop(call);
    call_after(call, 0);
}

void call_free(struct call *call)
{
    call_stop(call);
    event_free(call->timer);
}
