/* The peer port: probes, holdings, and fresh objects, for the members of the fleet alone. */
#include "surrogated/serve/exchange_private.h"

#include "surrogated/http/conditional.h"
#include "surrogated/http/vary.h"
#include "surrogated/peers/padding.h"

void peer_sign(struct exchange *exchange)
{
    struct buffer *fields = &exchange->reply.own_fields;
    const struct plan *plan = &exchange->context.request->plan;
    buffer_append_text(fields, "Surrogate-Peer: ");
    buffer_append_text(fields, exchange->service->name);
    if (plan->variant_id) {
        struct buffer id = {0};
        vary_name_plan(plan, &id);
        buffer_format(fields, " %s", id.data);
        buffer_free(&id);
    }
    buffer_append_text(fields, "\r\n");
}

/* Unsigned and empty, which costs the asking peer neither bytes nor its connection. */
void peer_say_no(struct exchange *exchange, int status)
{
    exchange_drop_object(exchange);
    fill_handle_close(&exchange->handle);
    buffer_clear(&exchange->reply.own_fields);
    respond_with_bytes(exchange, status, NULL, SPAN(""));
}

int64_t peer_number_in(struct span query, const char *name)
{
    while (query.length) {
        struct span value = span_cut(&query, '&');
        int64_t number;
        if (span_equal(span_cut(&value, '='), span_of(name)) && span_to_number(value, &number))
            return number;
    }
    return 0;
}

/* ---- Objects ---- */

static void send_object(struct exchange *exchange)
{
    enum part_status status = exchange->slices ? slices_prepare(exchange->slices) : PART_READY;
    if (status == PART_READY) {
        if (exchange->slices) /* They have readers of their own, and an idle one could stall. */
            body_reader_close(&exchange->handle.reader);
        respond_with_object(exchange);
        respond_add_age(exchange, clock_wall());
        peer_sign(exchange);
        if (exchange->context.request_id.length) /* An older peer would store the field. */
            origin_trace_write_field(&exchange->reply.own_fields, &exchange->trace);
    } else if (status == PART_MISSING) {
        peer_say_no(exchange, 404);
    }
}

/*
 * A range is given only if it can be combined with others, and of a sliced object only within one
 * slice. Asked for all of a sliced object, it gives its own piece: the asking peer goes on from
 * there.
 */
static bool select_for_peer(struct exchange *exchange, const struct object *object)
{
    const struct request *request = exchange->context.request;
    struct selection *selection = &exchange->selection;
    *selection = respond_select(request, object);
    if (selection->status == 304)
        return true;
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

/* A soft purge is not written in the head, so the peer would take a stale copy for a fresh one. */
void peer_deliver(struct exchange *exchange, struct object *object)
{
    const struct request_context *context = &exchange->context;
    bool is_stale =
        object == exchange->lookup.object && freshness_end(&object->freshness) <= clock_wall();
    if (is_stale || !select_for_peer(exchange, object)) {
        peer_say_no(exchange, 404);
        return;
    }
    exchange->object = object_retain(object);
    if (object->kind == OBJECT_SLICED && respond_needs_body(exchange))
        exchange->slices =
            slices_open(context, exchange->service->cache, object, exchange->selection.range,
                        context->request->is_for_peer ? PART_STORED : PART_IF_HELD);
    exchange->step = send_object;
}

static void look_up(struct exchange *exchange)
{
    const struct request *request = exchange->context.request;
    if (cache_look_up(exchange->service->cache, &exchange->lookup, &exchange->key, request,
                      exchange->context.wake) == CACHE_LOADING)
        return;
    struct object *object = exchange->lookup.object;
    if (!object || !freshness_satisfies(&object->freshness, request, clock_wall())) {
        peer_say_no(exchange, 404);
        return;
    }
    /* A copy that others rely on must not be evicted as unused. */
    cache_count_request(exchange->service->cache, exchange->key.hash,
                        exchange->lookup.variant_hash);
    peer_deliver(exchange, object);
}

/* What this surrogate holds may be covered by a purge that the asking peer has applied already. */
static bool is_behind(const struct exchange *exchange)
{
    int64_t number;
    return !span_to_number(
               fields_get(&exchange->context.request->fields, FIELD_SURROGATE_PEER_PURGE),
               &number) ||
           exchange->service->consistency->purge_applied < number;
}

typedef bool plan_maker(struct exchange *exchange);

/* A holder fetches nothing, so it can take the asking peer's word for the variant. */
static bool plan_look_up(struct exchange *exchange)
{
    struct request *request = exchange->context.request;
    admit_make_plan(&exchange->context, PLAN_ADMITTED);
    plan_set_variant(&request->plan, fields_get(&request->fields, FIELD_SURROGATE_PEER_VARIANT));
    return true;
}

/* Turns the request into the one that the peer's client made. `rest` is "SITE/TARGET". */
static void begin_object(struct exchange *exchange, struct span rest, plan_maker *make_plan,
                         exchange_step *next)
{
    struct request_context *context = &exchange->context;
    struct request *request = context->request;
    struct span after_name = rest;
    struct span name = span_cut(&after_name, '/');
    context->view = sites_view(exchange->service->sites);
    context->site = context->view ? site_view_by_name(context->view, name) : NULL;
    if (!context->site || rest.length == name.length || is_behind(exchange) ||
        !request_set_authority(request, fields_get(&request->fields, FIELD_SURROGATE_PEER_HOST))) {
        peer_say_no(exchange, 404);
        return;
    }
    request->target = span_skip(rest, name.length);
    request->is_secure =
        span_equal(fields_get(&request->fields, FIELD_X_FORWARDED_PROTO), SPAN("https"));
    key_make_by_rule(&exchange->key, &context->site->site, NULL, request_host_and_port(request),
                     request->target);
    if (!make_plan(exchange)) {
        peer_say_no(exchange, 404);
        return;
    }
    demand_count_for_peer(exchange->service->demand, &exchange->key, request);
    admit_set_consistency(exchange->service, context);
    exchange->step = next;
}

static void answer_ping(struct exchange *exchange, struct span query)
{
    struct buffer shed = {0};
    buffer_format(&shed, "%-*d", (int)padding_grant(peer_number_in(query, "pad")),
                  (int)(exchange->service->gauge->shed * PEER_WHOLE_SHED));
    respond_with_bytes(exchange, 200, NULL, buffer_span(&shed));
    peer_sign(exchange);
    buffer_free(&shed);
}

/* The handshake has shown that the fleet's authority certified it. It may have been removed since.
 */
static bool is_from_member(const struct exchange *exchange)
{
    struct pki_key_id key_id;
    return exchange->info.certificate && pki_key_id_of(exchange->info.certificate, &key_id) &&
           content_map_knows(exchange->service->map, &key_id);
}

static void begin(struct exchange *exchange)
{
    const struct request *request = exchange->info.request;
    const struct span objects = SPAN(PEER_PREFIX "/object/");
    const struct span fetches = SPAN(PEER_PREFIX "/fetch/");
    struct span query = request->target;
    struct span path = span_cut(&query, '?');
    if (!is_from_member(exchange)) {
        peer_say_no(exchange, 403);
    } else if (!request_is(request, "GET") || request->body_length || request->upgrade.length) {
        peer_say_no(exchange, 405);
        buffer_append_text(&exchange->reply.own_fields, "Allow: GET\r\n");
    } else if (span_starts_with(path, objects)) {
        begin_object(exchange, span_skip(request->target, objects.length), plan_look_up, look_up);
    } else if (span_starts_with(path, fetches)) {
        begin_object(exchange, span_skip(request->target, fetches.length), shield_make_plan,
                     shield_begin);
    } else if (span_equal(path, SPAN(PEER_PREFIX "/holdings"))) {
        peer_feed_begin(exchange, query);
    } else if (span_equal(path, SPAN(PEER_PREFIX "/ping"))) {
        answer_ping(exchange, query);
    } else {
        peer_say_no(exchange, 404);
    }
}

const struct port_handler peer_port = {.begin = begin, .refuse = respond_with_text};
