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
    FIELD_BIT(SURROGATE_PEER_HOST) | FIELD_BIT(SURROGATE_PEER_PURGE) | FIELD_BIT(X_FORWARDED_FOR) |
    FIELD_BIT(X_FORWARDED_PROTO);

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
    if (fill->site->site.preserve_host && request->host.length)
        order->host = is_as_typed(fill) ? request->authority : request_host_and_port(request);
    if (request->upgrade.length) {
        field_write(lines, SPAN("Connection"), SPAN("Upgrade"));
        field_write(lines, SPAN("Upgrade"), request->upgrade);
    }
    add_route(lines, fill);
    field_write(lines, SPAN("CDN-Loop"), span_of(options->loop_mark));
}

bool forward_is_verbatim(const struct fill *fill)
{
    if (fill_is_asking_peer(fill) || fill->has_outcome)
        return false;
    return fill->kind == FILL_PASS || (fill->verbatim && forward_is_narrower(fill->request));
}

bool forward_is_narrower(const struct request *request)
{
    return (request->fields.present & narrowing) || request_is(request, "HEAD");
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
        .server = &fill->site->site.origins[fill->origin_index],
        .method = verbatim ? request->method : SPAN("GET"),
        .target = is_as_typed(fill) ? request->target : key_target(fill_object_key(fill)),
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
    return transfer_start(fills_transfers(fill->fills), &order, handler, fill);
}

struct transfer *forward_to_peer(struct fill *fill, const struct transfer_handler *handler)
{
    const struct fills_options *options = &fill->fills->options;
    bool is_shield = fill->is_asking_shield;
    struct buffer text = {0};
    buffer_append_number(&text, options->consistency->purge_heard);
    struct buffer fields = copy_fields(fill, false);
    field_write(&fields, SPAN("Surrogate-Peer-Purge"), buffer_span(&text));
    field_write(&fields, SPAN("Surrogate-Peer-Host"), request_host_and_port(fill->request));
    if (is_shield)
        add_route(&fields, fill);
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
        .timeout = config_now(options->configs)->peer_timeout + 4 * fill->peer.rtt,
        .body_timeout = is_shield ? forward_origin_timeout(fill) : 0,
        .least_progress = is_shield ? 0 : LEAST_FROM_HOLDER,
    };
    struct transfer *transfer =
        transfer_start_to_peer(fills_transfers(fill->fills), &order, &fill->peer, handler, fill);
    standby_ensure(fill->fills, &fill->peer); /* for a miss that comes while this one is out */
    buffer_free(&text);
    return transfer;
}
