/* Makes the request that an origin or a peer gets out of the one that the client sent. */
#include "surrogated/fill/fill_private.h"

#include <stdlib.h>

/* A fill wants the whole object, whatever part of it the client lacks. */
static const uint64_t narrowing = FIELD_BIT(RANGE) | FIELD_BIT(IF_RANGE) |
                                  FIELD_BIT(IF_NONE_MATCH) | FIELD_BIT(IF_MODIFIED_SINCE);

static const uint64_t never_forwarded =
    FIELD_BIT(HOST) | FIELD_BIT(CONTENT_LENGTH) | FIELD_BIT(EXPECT) | FIELD_BIT(SURROGATE_PEER) |
    FIELD_BIT(SURROGATE_PEER_HOST) | FIELD_BIT(SURROGATE_PEER_SECRET);

/* Many origins read an underscore in a field's name as a dash. */
static bool name_starts_with(struct span name, struct span prefix)
{
    if (name.length < prefix.length)
        return false;
    for (size_t i = 0; i < prefix.length; i++)
        if ((name.data[i] == '_' ? '-' : ascii_lower(name.data[i])) != prefix.data[i])
            return false;
    return true;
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

static struct curl_slist *copy_fields(const struct fill *fill, bool verbatim)
{
    uint64_t left_out = never_forwarded | (verbatim ? 0 : narrowing) |
                        (fill->kind == FILL_PASS ? 0 : FIELD_BIT(ACCEPT_ENCODING));
    const struct fields *fields = &fill->request->fields;
    struct curl_slist *list = NULL;
    for (size_t i = 0; i < fields->count; i++) {
        const struct field *field = &fields->items[i];
        if (!field_is_among(field, left_out) && !speaks_for_a_proxy(field->name))
            transfer_add_field(&list, field->name, field->value);
    }
    if (fill->kind != FILL_PASS)
        transfer_add_field(&list, SPAN("Accept-Encoding"), codings_text(fill->codings));
    return list;
}

static void add_validators(struct curl_slist **list, const struct fields *stored)
{
    if (fields_has(stored, FIELD_ETAG))
        transfer_add_field(list, SPAN("If-None-Match"), fields_get(stored, FIELD_ETAG));
    if (fields_has(stored, FIELD_LAST_MODIFIED))
        transfer_add_field(list, SPAN("If-Modified-Since"),
                           fields_get(stored, FIELD_LAST_MODIFIED));
}

static void add_own_fields(struct curl_slist **list, const struct fill *fill)
{
    const struct fills_options *options = &fill->fills->options;
    const struct request *request = fill->request;
    /* The key has no port, so a reply that may be stored must not depend on one. */
    if (fill->site->site.preserve_host && request->host.length)
        transfer_add_field(list, SPAN("Host"),
                           fill->kind == FILL_PASS ? request->authority : request->host);
    if (fill->client.text[0])
        transfer_add_field(list, SPAN("X-Forwarded-For"), span_of(fill->client.text));
    char *via = memory_format("1.1 %s", options->name);
    transfer_add_field(list, SPAN("Via"), span_of(via));
    free(via);
    transfer_add_field(list, SPAN("CDN-Loop"), span_of(options->loop_mark));
}

bool forward_is_verbatim(const struct fill *fill)
{
    if (fill->peer.name[0] || fill->has_outcome)
        return false;
    return fill->kind == FILL_PASS ||
           (fill->verbatim &&
            ((fill->request->fields.present & narrowing) || request_is(fill->request, "HEAD")));
}

struct transfer *forward_to_origin(struct fill *fill, const struct transfer_handler *handler)
{
    const struct request *request = fill->request;
    bool verbatim = forward_is_verbatim(fill);
    struct transfer_order order = {
        .server = &fill->site->site.origins[fill->origin_index],
        .method = verbatim ? request->method : SPAN("GET"),
        .target = request->target,
        .fields = copy_fields(fill, verbatim),
        .upload = fill->upload.body ? &fill->upload : NULL,
        .upload_length = request->body_length,
        .timeout = fill->fills->options.origin_timeout,
    };
    if (fill->stale)
        add_validators(&order.fields, &fill->stale->head->fields);
    add_own_fields(&order.fields, fill);
    return transfer_start(fills_transfers(fill->fills), &order, handler, fill);
}

struct transfer *forward_to_peer(struct fill *fill, const struct transfer_handler *handler)
{
    const struct fills_options *options = &fill->fills->options;
    struct buffer target = {0};
    buffer_format(&target, PEER_PREFIX "/object/%s", fill->site->site.name);
    buffer_append_span(&target, fill->request->target);
    struct transfer_order order = {
        .server = &fill->peer.url,
        .method = SPAN("GET"),
        .target = buffer_span(&target),
        .fields = copy_fields(fill, false),
        .timeout = options->peer_timeout + 3 * fill->peer.rtt,
    };
    struct peer_secret secret = content_map_secret(options->map);
    transfer_add_field(&order.fields, SPAN("Surrogate-Peer"), span_of(options->name));
    transfer_add_field(&order.fields, SPAN("Surrogate-Peer-Secret"), span_of(secret.text));
    transfer_add_field(&order.fields, SPAN("Surrogate-Peer-Host"), fill->request->host);
    struct transfer *transfer = transfer_start(fills_transfers(fill->fills), &order, handler, fill);
    buffer_free(&target);
    return transfer;
}
