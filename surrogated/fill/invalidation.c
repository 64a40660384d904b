/* What an unsafe request does to the stored replies (RFC 9111 section 4.4). */
#include "surrogated/fill/fill_private.h"

#include "surrogated/cache/url.h"
#include "surrogated/http/links.h"

/* Clients can store a URL under any number of spellings, and this runs on a worker. */
enum {
    MOST_SPELLINGS = 1024
};

void fills_invalidate_url(struct fills *fills, const struct key *key, bool on_all_hosts)
{
    fills_invalidate(fills, key->hash);
    struct url_id url = url_identify(buffer_span(&key->text));
    struct buffer keys = {0};
    cache_list_keys(fills->options.cache, url.hash, on_all_hosts ? NULL : &url.host, MOST_SPELLINGS,
                    &keys);
    const uint64_t *hashes = (const void *)keys.data;
    for (size_t i = 0; i < keys.length / sizeof *hashes; i++)
        fills_invalidate(fills, hashes[i]);
    buffer_free(&keys);
}

/* The target that a URL names on this site; empty if it names another site or is not absolute. */
static struct span target_of(const struct fill *fill, struct span url)
{
    const struct request *request = fill->request;
    struct link link;
    if (!link_parse(span_cut(&url, '#'), &link) || !span_starts_with(link.rest, SPAN("/")))
        return (struct span){0};
    bool is_ours = !link.host.length || link_names_origin(&link, &fill->site->site, request) ||
                   (span_equal_nocase(link.host, request->host) && link.port == request->port);
    return is_ours ? link.rest : (struct span){0};
}

void invalidation_apply(const struct fill *fill, const struct response *response)
{
    if (method_is_safe(fill->request->method) || (response && response->status >= 400))
        return;
    fills_invalidate_url(fill->fills, &fill->key, false);
    static const enum field_id naming[] = {FIELD_LOCATION, FIELD_CONTENT_LOCATION};
    for (size_t i = 0; response && i < COUNT_OF(naming); i++) {
        if (!fields_has(&response->fields, naming[i]))
            continue;
        struct span target = target_of(fill, fields_get(&response->fields, naming[i]));
        if (target.length) {
            struct key key = {0};
            key_make(&key, &fill->site->site, request_host_and_port(fill->request), target);
            fills_invalidate_url(fill->fills, &key, false);
            key_free(&key);
        }
    }
}

bool invalidation_names_itself(const struct fill *fill, const struct response *response)
{
    return fields_has(&response->fields, FIELD_CONTENT_LOCATION) &&
           span_equal(target_of(fill, fields_get(&response->fields, FIELD_CONTENT_LOCATION)),
                      fill->request->target);
}
