/* What an unsafe request does to the stored replies (RFC 9111 section 4.4). */
#include "surrogated/fill/fill_private.h"

static bool strip(struct span *url, struct span prefix)
{
    if (!span_starts_with_nocase(*url, prefix))
        return false;
    *url = span_skip(*url, prefix.length);
    return true;
}

/* The target that a URL names on this site; empty if it names another site or is not absolute. */
static struct span target_of(const struct fill *fill, struct span url)
{
    const struct site *site = &fill->site->site;
    url = span_cut(&url, '#');
    for (size_t i = 0; i < site->origin_count; i++) {
        struct span rest = url;
        if (strip(&rest, span_of(site->origins[i].text)) && span_starts_with(rest, SPAN("/")))
            return rest;
    }
    bool has_host =
        strip(&url, SPAN("http://")) || strip(&url, SPAN("https://")) || strip(&url, SPAN("//"));
    bool is_ours = !has_host || strip(&url, fill->request->authority);
    return is_ours && span_starts_with(url, SPAN("/")) ? url : (struct span){0};
}

void invalidation_apply(const struct fill *fill, const struct response *response)
{
    if (method_is_safe(fill->request->method) || (response && response->status >= 400))
        return;
    fills_invalidate(fill->fills, fill->key.hash);
    static const enum field_id naming[] = {FIELD_LOCATION, FIELD_CONTENT_LOCATION};
    for (size_t i = 0; response && i < COUNT_OF(naming); i++) {
        if (!fields_has(&response->fields, naming[i]))
            continue;
        struct span target = target_of(fill, fields_get(&response->fields, naming[i]));
        if (target.length) {
            struct key key = {0};
            key_make(&key, &fill->site->site, request_host_and_port(fill->request), target);
            fills_invalidate(fill->fills, key.hash);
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
