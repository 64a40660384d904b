#include "surrogated/cache/url.h"

#include <xxhash.h>

#include "common/match/path_readings.h"

/* S3 reads a "+" as a space in a path too, and others read "%2B" as "+". */
static void append_folded(struct buffer *out, struct buffer *decoded)
{
    for (size_t i = 0; i < decoded->length; i++)
        if (decoded->data[i] == ' ')
            decoded->data[i] = '+';
    buffer_append_span(out, buffer_span(decoded));
    buffer_free(decoded);
}

static void decode(struct span text, bool resolves, struct buffer *out)
{
    struct buffer decoded = {0};
    path_decode_loosely(text, &decoded);
    if (resolves)
        path_resolve_dots(&decoded);
    append_folded(out, &decoded);
}

bool url_is_plain(struct span target)
{
    char last = '\0';
    for (size_t i = 0; i < target.length; last = target.data[i++]) {
        char c = target.data[i];
        if (c == '%' || c == '\\' || c == ';' || c == ' ' ||
            (last == '/' && (c == '/' || c == '.')))
            return false;
    }
    return true;
}

void url_read(struct span target, enum url_reading reading, struct buffer *out)
{
    if (reading == URL_AS_TYPED || url_is_plain(target)) {
        buffer_append_span(out, target);
        return;
    }
    struct span query = target;
    struct span path = span_cut(&query, '?');
    decode(path, reading == URL_RESOLVED, out);
    decode(span_skip(target, path.length), false, out);
}

void url_read_prefix(struct span prefix, enum url_reading reading, struct buffer *out)
{
    if (reading != URL_RESOLVED || !prefix.length || memchr(prefix.data, '?', prefix.length)) {
        url_read(prefix, reading, out);
        return;
    }
    struct buffer decoded = {0};
    decode(prefix, false, &decoded);
    size_t end = decoded.length;
    while (end && decoded.data[end - 1] != '/')
        end--;
    struct buffer folder = {0};
    buffer_append(&folder, decoded.data, end);
    path_resolve_dots(&folder);
    append_folded(out, &folder);
    buffer_append_span(out, span_skip(buffer_span(&decoded), end));
    buffer_free(&decoded);
}

/* "a=" is "a". Empty if there is no more. */
static struct span next_parameter(struct span *query)
{
    struct span parameter = {0};
    while (query->length && !parameter.length) {
        parameter = span_cut(query, '&');
        parameter.length -= parameter.length && parameter.data[parameter.length - 1] == '=';
    }
    return parameter;
}

/* A sum has no order, and needs no sorting however many parameters a client sends. */
static uint64_t sum_parameters(struct span query, uint64_t seed)
{
    uint64_t sum = 0;
    for (struct span parameter; (parameter = next_parameter(&query)).length;)
        sum += XXH3_64bits_withSeed(parameter.data, parameter.length, seed);
    return sum;
}

uint64_t url_hash(struct span site, struct span target)
{
    struct buffer text = {0};
    buffer_reserve(&text, site.length + 2 + target.length);
    buffer_append_span(&text, site);
    buffer_append_text(&text, "  ");
    url_read(target, URL_RESOLVED, &text);
    struct span query = buffer_span(&text);
    struct span path = span_cut(&query, '?');
    struct span rest = query;
    struct span first = next_parameter(&rest);
    uint64_t hash;
    if (next_parameter(&rest).length) {
        hash = sum_parameters(query, XXH3_64bits(path.data, path.length));
    } else if (first.length) {
        memmove(text.data + path.length + 1, first.data, first.length);
        hash = XXH3_64bits(text.data, path.length + 1 + first.length);
    } else {
        hash = XXH3_64bits(path.data, path.length);
    }
    buffer_free(&text);
    return hash;
}

struct url_id url_identify(struct span key_text)
{
    struct span site = span_cut(&key_text, ' ');
    struct span authority = span_cut(&key_text, ' ');
    struct span host = span_cut(&authority, span_starts_with(authority, SPAN("[")) ? ']' : ':');
    return (struct url_id){url_hash(site, key_text),
                           host.length ? (uint32_t)XXH3_64bits(host.data, host.length) : 0};
}
