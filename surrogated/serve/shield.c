/*
 * The shield: the one case in which a surrogate fetches for a peer. The request takes a client's
 * steps, but goes to no other surrogate. While it waits for the origin it tells the peer that it
 * is alive, so that the peer need not allow a frozen shield as long as a slow origin.
 */
#include "surrogated/serve/exchange_private.h"

#define SIGN_OF_LIFE_INTERVAL (50 * MILLISECOND)

static void owe_sign_of_life(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct exchange *exchange = argument;
    if (!exchange->step) {
        event_del(exchange->pulse);
        return;
    }
    exchange->owes_pulse = true;
    task_post(exchange->info.wake);
}

static void close_shield(struct exchange *exchange)
{
    event_free(exchange->pulse);
}

const struct response *shield_interim(struct exchange *exchange)
{
    static const struct response processing = {.status = 102, .reason = {"Processing", 10}};
    bool is_owed = exchange->owes_pulse;
    exchange->owes_pulse = false;
    return is_owed ? &processing : NULL;
}

void shield_begin(struct exchange *exchange)
{
    struct request *request = exchange->context.request;
    if (!exchange->context.site->site.shield || exchange->context.rule->bypass) {
        peer_say_no(exchange, 404);
        return;
    }
    /* The peer has dropped what its client may not say, and has named that client. */
    request->is_for_peer = request->is_from_proxy = true;
    if (!address_parse_host(fields_get(&request->fields, FIELD_X_FORWARDED_FOR), &request->client))
        request->client = (struct address){0};
    exchange->pulse = loop_every(SIGN_OF_LIFE_INTERVAL, owe_sign_of_life, exchange);
    exchange->on_close = close_shield;
    exchange->step = client_look_up;
}
