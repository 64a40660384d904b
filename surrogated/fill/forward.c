/* Makes the request that an origin or a peer gets out of the one that the client sent. */
#include "surrogated/fill/fill_private.h"

#include <inttypes.h>
#include <stdlib.h>

#include "surrogated/http/conditional.h"

/* A holder has the body at hand. One that gives less than this within its timeout is too slow. */
#define LEAST_FROM_HOLDER (16 * KIB)

/* A fill wants the whole object, whatever part of it the client lacks. */
static const uint64_t narrowing = FIELD_BIT(RANGE) | FIELD_BIT(IF_RANGE) |
                                  FIELD_BIT(IF_NONE_MATCH) | FIELD_BIT(IF_MODIFIED_SINCE);

static const uint64_t never_forwarded =
    FIELD_BIT(HOST) | FIELD_BIT(CONTENT_LENGTH) | FIELD_BIT(EXPECT) | FIELD_BIT(SURROGATE_PEER) |
    FIELD_BIT(SURROGATE_PEER_HOST) | FIELD_BIT(SURROGATE_PEER_PURGE) |
    FIELD_BIT(SURROGATE_PEER_COUNTRY) | FIELD_BIT(SURROGATE_PEER_VARIANT) |
    FIELD_BIT(X_FORWARDED_FOR) | FIELD_BIT(X_FORWARDED_PROTO) | FIELD_BIT(X_REQUEST_ID);

/* ---- What to ask for ---- */

/* Whether it asks for less than the whole object, or only on a condition. */
static bool is_narrower(const struct request *request)
{
    return (request->fields.present & narrowing) || request_is(request, "HEAD");
}

/*
 * A request for a range asks for the slice that it starts in, and so learns the object's size. A
 * suffix lies in no slice that we can name, and goes as it is.
 */
static void plan_range(struct fill *fill)
{
    const struct request *request = fill->request;
    struct range unused;
    int64_t first;
    if (!request_is(request, "GET") || (fill->stale && fill->stale->kind != OBJECT_SLICED) ||
        range_select(&request->fields, INT64_MAX, &unused) != RANGE_PART)
        return;
    if (!fill->may_slice || source_request_is_private(request)) {
        fill->verbatim |= source_request_is_private(request) && !fill->stale;
    } else if (range_first_byte(&request->fields, &first)) {
        fill->range.start = first - first % SLICE_SIZE;
        fill->range.end = fill->range.start + SLICE_SIZE;
    } else {
        fill->verbatim |= !fill->stale;
    }
}

/* As those of S3, Google Cloud Storage and CloudFront. The signature can cover the method. */
static bool is_presigned(struct span target)
{
    const struct span ending = SPAN("signature");
    span_cut(&target, '?');
    while (target.length) {
        struct span value = span_cut(&target, '&');
        struct span name = span_cut(&value, '=');
        if (name.length >= ending.length &&
            span_equal_nocase(span_skip(name, name.length - ending.length), ending))
            return true;
    }
    return false;
}

/* Whether the origin might refuse the request, or count it otherwise, once it is a plain GET. */
static bool must_stay_narrow(const struct fill *fill)
{
    const struct request *request = fill->request;
    if (!request_is(request, "HEAD"))
        return request_is_signed(request) && is_narrower(request);
    return fields_has(&request->fields, FIELD_AUTHORIZATION) ||
           is_presigned(key_target(&fill->key));
}

void forward_prepare(struct fill *fill)
{
    assert(fill->kind == FILL_OBJECT && fill->state == FILL_NEW);
    fill->may_slice = fill->may_slice && !fill_has_hint(fill, HINT_WHOLE);
    bool stays_narrow = must_stay_narrow(fill);
    if (stays_narrow) { /* A 304 would be about the client's copy, and not ours. */
        object_release(fill->stale);
        fill->stale = NULL;
    }
    fill->verbatim = !fill->stale && (stays_narrow || fill_has_hint(fill, HINT_VERBATIM) ||
                                      (fill_has_hint(fill, HINT_LARGE) && !fill->is_body_wanted));
    if (!fill->verbatim)
        plan_range(fill);
}

/* ---- The request ---- */

/* Whether the origin gets the client's own host, target and Accept-Encoding, and not the key's. */
static bool is_as_typed(const struct fill *fill)
{
    return fill->kind == FILL_PASS || request_is_signed(fill->request);
}

static bool name_starts_with(struct span name, struct span prefix)
{
    return name.length >= prefix.length &&
           field_name_reads_as((struct span){name.data, prefix.length}, prefix);
}

/* Origins believe these, and the key does not hold them: one client could poison a stored reply. */
static bool speaks_for_a_proxy(struct span name)
{
    static const char *const prefixes[] = {"forwarded", "x-forwarded-", "x-real-ip",
                                           "x-original-url", "x-rewrite-url"};
    for (size_t i = 0; i < COUNT_OF(prefixes); i++)
        if (name_starts_with(name, span_of(prefixes[i])))
            return true;
    return false;
}

/* RFC 9110 section 7.6.2. A request that says 0 never gets here. */
static bool add_fewer_forwards(struct buffer *lines, const struct request *request,
                               const struct field *field)
{
    int64_t forwards;
    if (field->id != FIELD_MAX_FORWARDS || !span_to_number(field->value, &forwards) ||
        !(request_is(request, "OPTIONS") || request_is(request, "TRACE")))
        return false;
    char *fewer = memory_format("%" PRId64, forwards ? forwards - 1 : 0);
    field_write(lines, field->name, span_of(fewer));
    free(fewer);
    return true;
}

static bool add_strong_tags(struct buffer *lines, const struct request *request,
                            const struct field *field)
{
    if (field->id != FIELD_IF_MATCH || request->weak_tags == WEAK_TAGS_KEPT)
        return false;
    const char *before = "If-Match: ";
    for (struct span rest = field->value, tag; field_value_next(&rest, &tag); before = ", ") {
        struct span strong = conditional_opaque_tag(tag);
        buffer_format(lines, "%s%.*s", before, SPAN_ARGS(strong));
        if (strong.length < tag.length && request->weak_tags == WEAK_TAGS_IN_BOTH_FORMS)
            buffer_format(lines, ", %.*s", SPAN_ARGS(tag));
    }
    bool has_tags = before[0] == ',';
    buffer_append_text(lines, has_tags ? "\r\n" : "");
    return has_tags;
}

static void add_range(struct buffer *lines, const struct fill *fill)
{
    bool is_to_end = fill->parent && fill->range.end == fill->parent->whole_size;
    char *range = is_to_end ? memory_format("bytes=%" PRId64 "-", fill->range.start)
                            : memory_format("bytes=%" PRId64 "-%" PRId64, fill->range.start,
                                            fill->range.end - 1);
    field_write(lines, SPAN("Range"), span_of(range));
    free(range);
}

static struct buffer copy_fields(const struct fill *fill, bool verbatim)
{
    const struct request *request = fill->request;
    uint64_t left_out = never_forwarded | (verbatim ? 0 : narrowing) |
                        (is_as_typed(fill) ? 0 : FIELD_BIT(ACCEPT_ENCODING));
    struct buffer lines = {0};
    buffer_reserve(&lines, 1000);
    for (size_t i = 0; i < request->fields.count; i++) {
        const struct field *field = &request->fields.items[i];
        if (!field_is_among(field, left_out) && !field_is_disguised(field) &&
            (request->is_from_proxy || !speaks_for_a_proxy(field->name)) &&
            !add_fewer_forwards(&lines, request, field) && !add_strong_tags(&lines, request, field))
            field_write(&lines, field->name, field->value);
    }
    if (!is_as_typed(fill))
        field_write(&lines, SPAN("Accept-Encoding"), codings_text(fill->codings));
    if (fill->range.end)
        add_range(&lines, fill);
    field_write(&lines, SPAN("X-Forwarded-Proto"),
                request->is_secure ? SPAN("https") : SPAN("http"));
    if (fill->request_id[0])
        field_write(&lines, SPAN(REQUEST_ID_FIELD), span_of(fill->request_id));
    return lines;
}

static void add_validators(struct buffer *lines, const struct fields *stored)
{
    if (fields_has(stored, FIELD_ETAG))
        field_write(lines, SPAN("If-None-Match"), fields_get(stored, FIELD_ETAG));
    if (fields_has(stored, FIELD_LAST_MODIFIED))
        field_write(lines, SPAN("If-Modified-Since"), fields_get(stored, FIELD_LAST_MODIFIED));
}

/* Whose request it is, and that it came through here. */
static void add_route(struct buffer *lines, const struct fill *fill)
{
    struct address_text client = address_format_host(&fill->request->client);
    if (fill->request->client.length)
        field_write(lines, SPAN("X-Forwarded-For"), span_of(client.text));
    const char *version = fill->request->version; /* A push came by none. */
    buffer_append_text(lines, "Via: ");
    buffer_append_text(lines, version ? version + strlen("HTTP/") : "1.1");
    buffer_append_text(lines, " ");
    buffer_append_text(lines, fill->fills->options.name);
    buffer_append_text(lines, "\r\n");
}

static void add_own_fields(struct transfer_order *order, const struct fill *fill)
{
    struct buffer *lines = &order->fields;
    const struct fills_options *options = &fill->fills->options;
    const struct request *request = fill->request;
    if (request->plan.pool->host_header)
        order->host = span_of(request->plan.pool->host_header);
    else if (plan_preserves_host(&request->plan, &fill->site->site) && request->host.length)
        order->host = is_as_typed(fill) ? request->authority : request_host_and_port(request);
    if (request->upgrade.length) {
        field_write(lines, SPAN("Connection"), SPAN("Upgrade"));
        field_write(lines, SPAN("Upgrade"), request->upgrade);
    }
    add_route(lines, fill);
    field_write(lines, SPAN("CDN-Loop"), span_of(options->loop_mark));
}

struct span forward_target(const struct fill *fill)
{
    return is_as_typed(fill) ? fill->request->target : key_target(fill_object_key(fill));
}

bool forward_is_verbatim(const struct fill *fill)
{
    if (fill_is_asking_peer(fill) || fill->has_outcome)
        return false;
    return fill->kind == FILL_PASS || (fill->verbatim && is_narrower(fill->request));
}

int64_t forward_origin_timeout(const struct fill *fill)
{
    int64_t own = fill->site->site.origin_timeout;
    return own ? own : config_now(fill->fills->options.configs)->origin_timeout;
}

struct transfer *forward_to_origin(struct fill *fill, const struct transfer_handler *handler)
{
    const struct request *request = fill->request;
    bool verbatim = forward_is_verbatim(fill);
    struct transfer_order order = {
        .server = &fill_origin(fill)->server,
        .networks = &fill->site->site.origin_networks,
        .method = verbatim ? request->method : SPAN("GET"),
        .target = forward_target(fill),
        .fields = copy_fields(fill, verbatim),
        .upload = fill->upload.body ? &fill->upload : NULL,
        .upload_length = request->body_length,
        .expects_continue = request->expects_continue,
        .is_tunnel = request->upgrade.length > 0,
        .timeout = forward_origin_timeout(fill),
        .connect_timeout = fill->site->site.connect_timeout,
    };
    if (fill->stale)
        add_validators(&order.fields, &fill->stale->head->fields);
    add_own_fields(&order, fill);
    struct buffer target = {0};
    pool_request_adapt(&order, fill, &target);
    struct transfer *transfer = transfer_start(fills_transfers(fill->fills), &order, handler, fill);
    buffer_free(&target);
    return transfer;
}

struct transfer *forward_to_peer(struct fill *fill, const struct transfer_handler *handler)
{
    const struct fills_options *options = &fill->fills->options;
    const struct peer_contact *peer = fill->attempt.source.peer;
    bool is_shield = fill_is_asking_shield(fill);
    struct buffer text = {0};
    buffer_append_number(&text, options->consistency->purge_heard);
    struct buffer fields = copy_fields(fill, false);
    field_write(&fields, SPAN("Surrogate-Peer-Purge"), buffer_span(&text));
    field_write(&fields, SPAN("Surrogate-Peer-Host"), request_host_and_port(fill->request));
    if (fill->request->plan.variant_id)
        field_write(&fields, SPAN("Surrogate-Peer-Variant"),
                    buffer_span(&fill->request->plan.variant));
    if (is_shield && fill->request->country[0])
        field_write(&fields, SPAN("Surrogate-Peer-Country"), span_of(fill->request->country));
    if (is_shield) {
        add_route(&fields, fill);
        field_write(&fields, SPAN("Surrogate-Peer"), span_of(options->name)); /* see shield.c */
    }
    if (fill->stale)
        add_validators(&fields, &fill->stale->head->fields);

    buffer_clear(&text);
    buffer_format(&text, PEER_PREFIX "/%s/%s", is_shield ? "fetch" : "object",
                  fill->site->site.name);
    buffer_append_span(&text, key_target(fill_object_key(fill)));
    struct transfer_order order = {
        .method = SPAN("GET"),
        .target = buffer_span(&text),
        .fields = fields,
        /* A new connection takes a round trip for TCP, and one for TLS. */
        .timeout = config_now(options->configs)->peer_timeout + 4 * peer->rtt,
        .body_timeout = is_shield ? forward_origin_timeout(fill) : 0,
        .least_progress = is_shield ? 0 : LEAST_FROM_HOLDER,
    };
    struct transfer *transfer =
        transfer_start_to_peer(fills_transfers(fill->fills), &order, peer, handler, fill);
    if (!fill->request->is_push)
        standby_note_fetch(fill->fills, peer);
    buffer_free(&text);
    return transfer;
}
