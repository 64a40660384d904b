/*
 * The shield: the one case in which a surrogate fetches for a peer. The request takes a client's
 * steps, but goes to no other surrogate. While it waits for the origin it tells the peer that it
 * is alive, so that the peer need not allow a frozen shield as long as a slow origin.
 */
#include "surrogated/serve/exchange_private.h"

#include "surrogated/routing/geo.h"

#define HEARTBEAT_INTERVAL (50 * MILLISECOND)
#define HEARTBEAT_TAG TAG('b', 'e', 'a', 't')

struct heartbeat {
    type_tag tag;
    struct event *timer;
    bool is_due;
};

static struct heartbeat *heartbeat_of(const struct exchange *exchange)
{
    return TAGGED(struct heartbeat, exchange->step_state.data, HEARTBEAT_TAG);
}

static void beat(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct exchange *exchange = TAGGED(struct exchange, argument, EXCHANGE_TAG);
    if (!exchange->step) {
        event_del(heartbeat_of(exchange)->timer);
        return;
    }
    heartbeat_of(exchange)->is_due = true;
    task_post(exchange->info.wake);
}

static void stop_heartbeat(struct exchange *exchange)
{
    struct heartbeat *heartbeat = heartbeat_of(exchange);
    event_free(heartbeat->timer);
    tag_clear(&heartbeat->tag);
    free(heartbeat);
}

static const struct response *take_heartbeat(struct exchange *exchange)
{
    static const struct response processing = {.status = 102, .reason = {"Processing", 10}};
    bool is_due = heartbeat_of(exchange)->is_due;
    heartbeat_of(exchange)->is_due = false;
    return is_due ? &processing : NULL;
}

/*
 * The two plans differ while a change of the site is on its way, or if a rule looks at something
 * that is not sent to a peer. The peer then asks the origin itself.
 */
bool shield_make_plan(struct exchange *exchange)
{
    struct request_context *context = &exchange->context;
    struct request *request = context->request;
    const struct fields *fields = &request->fields;
    /* The peer has dropped what its client may not say, and has named that client. */
    request->is_for_peer = request->is_from_proxy = true;
    /* An older peer passes on any id that its client sends, but never a Surrogate-Peer. */
    if (fields_has(fields, FIELD_SURROGATE_PEER))
        context->request_id = request_id_among(fields);
    if (!address_parse_host(fields_get(fields, FIELD_X_FORWARDED_FOR), &request->client))
        request->client = (struct address){0};
    geo_read_country_code(fields_get(fields, FIELD_SURROGATE_PEER_COUNTRY), request->country);
    admit_make_plan(context, PLAN_ADMITTED);
    const struct plan *plan = &request->plan;
    return !plan->fault && !plan->is_ambiguous &&
           span_equal(buffer_span(&plan->variant),
                      fields_get(fields, FIELD_SURROGATE_PEER_VARIANT));
}

void shield_begin(struct exchange *exchange)
{
    if (!exchange->context.site->site.shield || exchange->context.rule->bypass) {
        peer_say_no(exchange, 404);
        return;
    }
    struct heartbeat *heartbeat = memory_allocate(sizeof *heartbeat);
    *heartbeat =
        (struct heartbeat){HEARTBEAT_TAG, .timer = loop_every(HEARTBEAT_INTERVAL, beat, exchange)};
    exchange->step_state = (struct step_state){heartbeat, stop_heartbeat, take_heartbeat};
    exchange->step = retrieve_look_up;
}
