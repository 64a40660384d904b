#include "surrogated/http/coding.h"

#include <assert.h>
#include <sys/param.h>

#include "common/base/memory.h"
#include "surrogated/http/cache_control.h"

enum {
    UNNAMED = -1 /* in place of a weight */
};

static enum coding coding_named(struct span name)
{
    if (span_equal_nocase(name, SPAN("gzip")) || span_equal_nocase(name, SPAN("x-gzip")))
        return CODING_GZIP;
    if (span_equal_nocase(name, SPAN("br")))
        return CODING_BROTLI;
    return !name.length || span_equal_nocase(name, SPAN("identity")) ? CODING_IDENTITY
                                                                     : CODING_OTHER;
}

/* A weight that is not valid refuses, and a refusal holds whatever else names the coding. */
static void note_weight(int *weight, struct span parameters)
{
    int given = MAX(field_weight(parameters), 0);
    if (*weight != 0)
        *weight = given ? MAX(*weight, given) : 0;
}

struct accepted_codings codings_accepted(const struct fields *request)
{
    static const enum coding made[] = {CODING_GZIP, CODING_BROTLI, CODING_ZSTD};
    int weights[CODING_ZSTD + 1] = {UNNAMED, UNNAMED, UNNAMED, UNNAMED, UNNAMED};
    int of_any = UNNAMED;
    struct field_list list = {.fields = request, .id = FIELD_ACCEPT_ENCODING};
    for (struct span parameters; field_list_next(&list, &parameters);) {
        struct span name = span_trim(span_cut(&parameters, ';'));
        enum coding coding =
            span_equal_nocase(name, SPAN("zstd")) ? CODING_ZSTD : coding_named(name);
        note_weight(span_equal(name, SPAN("*")) ? &of_any : &weights[coding], parameters);
    }
    struct accepted_codings accepted = {0};
    int highest = MAX(weights[CODING_IDENTITY], 1);
    for (size_t i = 0; i < COUNT_OF(made); i++) {
        int weight = weights[made[i]] == UNNAMED ? of_any : weights[made[i]];
        if (weight > 0 && made[i] != CODING_ZSTD)
            accepted.of_origin |= made[i];
        if (weight >= highest)
            accepted.preferred = made[i] | (weight == highest ? accepted.preferred : 0);
        highest = MAX(highest, weight);
    }
    return accepted;
}

struct span codings_text(unsigned codings)
{
    static const char *const texts[] = {"identity", "gzip", "br", "gzip, br", "zstd"};
    assert(codings < COUNT_OF(texts));
    return span_of(texts[codings]);
}

enum coding coding_of_reply(const struct fields *reply)
{
    return fields_count(reply, FIELD_CONTENT_ENCODING) > 1
               ? CODING_OTHER
               : coding_named(fields_get(reply, FIELD_CONTENT_ENCODING));
}

bool coding_is_accepted(enum coding coding, unsigned codings)
{
    return coding == CODING_IDENTITY || (coding != CODING_OTHER && (codings & coding));
}

static bool ends_with(struct span text, struct span ending)
{
    return text.length >= ending.length &&
           span_equal_nocase(span_skip(text, text.length - ending.length), ending);
}

static bool is_for_events(struct span type)
{
    return span_equal_nocase(type, SPAN("text/event-stream"));
}

static bool is_text(struct span type)
{
    static const char *const endings[] = {
        "+json", "+xml",  "/json", "/x-ndjson", "/xml",    "/javascript", "/x-javascript",
        "/yaml", "/wasm", "/ttf",  "/otf",      "mpegurl", "/x-icon",     "/vnd.microsoft.icon",
    };
    for (size_t i = 0; i < COUNT_OF(endings); i++)
        if (ends_with(type, span_of(endings[i])))
            return true;
    return span_starts_with_nocase(type, SPAN("text/")) && !is_for_events(type);
}

/* A digest or a signature would no longer be that of the bytes. */
static bool vouches_for_bytes(const struct fields *reply)
{
    for (size_t i = 0; i < reply->count; i++) {
        struct span name = reply->items[i].name;
        if (ends_with(name, SPAN("digest")) || span_equal_nocase(name, SPAN("content-md5")) ||
            span_equal_nocase(name, SPAN("signature")))
            return true;
    }
    return false;
}

static bool may_compress(const struct fields *reply, bool (*has_type)(struct span type))
{
    struct span parameters = fields_get(reply, FIELD_CONTENT_TYPE);
    return fields_has(reply, FIELD_CONTENT_TYPE) && !fields_has(reply, FIELD_CONTENT_ENCODING) &&
           has_type(span_trim(span_cut(&parameters, ';'))) &&
           !cache_control_parse(reply).no_transform &&
           !cache_control_of_reply(reply).no_transform && !vouches_for_bytes(reply);
}

bool coding_is_worthwhile(const struct fields *reply)
{
    return may_compress(reply, is_text);
}

bool coding_is_worthwhile_for_events(const struct fields *reply)
{
    return may_compress(reply, is_for_events);
}
