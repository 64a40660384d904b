#include "surrogated/http/coding.h"

#include "common/base/memory.h"
#include "surrogated/http/cache_control.h"

static enum coding coding_named(struct span name)
{
    if (span_equal_nocase(name, SPAN("gzip")) || span_equal_nocase(name, SPAN("x-gzip")))
        return CODING_GZIP;
    if (span_equal_nocase(name, SPAN("br")))
        return CODING_BROTLI;
    return !name.length || span_equal_nocase(name, SPAN("identity")) ? CODING_IDENTITY
                                                                     : CODING_OTHER;
}

unsigned codings_accepted(const struct fields *request)
{
    unsigned accepted = 0;
    unsigned refused = 0;
    struct field_list list = {.fields = request, .id = FIELD_ACCEPT_ENCODING};
    for (struct span parameters; field_list_next(&list, &parameters);) {
        struct span name = span_trim(span_cut(&parameters, ';'));
        enum coding named = coding_named(name);
        unsigned coding = named == CODING_OTHER ? 0 : named;
        if (field_weight(parameters) <= 0)
            refused |= coding;
        else
            accepted |= span_equal(name, SPAN("*")) ? CODING_GZIP | CODING_BROTLI : coding;
    }
    return accepted & ~refused;
}

struct span codings_text(unsigned codings)
{
    static const char *const texts[] = {"identity", "gzip", "br", "gzip, br"};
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

static bool is_text(struct span type)
{
    static const char *const endings[] = {
        "+json", "+xml",  "/json", "/x-ndjson", "/xml",    "/javascript", "/x-javascript",
        "/yaml", "/wasm", "/ttf",  "/otf",      "mpegurl", "/x-icon",     "/vnd.microsoft.icon",
    };
    for (size_t i = 0; i < COUNT_OF(endings); i++)
        if (ends_with(type, span_of(endings[i])))
            return true;
    return span_starts_with_nocase(type, SPAN("text/")) && !ends_with(type, SPAN("/event-stream"));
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

bool coding_is_worthwhile(const struct fields *reply)
{
    struct span parameters = fields_get(reply, FIELD_CONTENT_TYPE);
    return fields_has(reply, FIELD_CONTENT_TYPE) && !fields_has(reply, FIELD_CONTENT_ENCODING) &&
           is_text(span_trim(span_cut(&parameters, ';'))) &&
           !cache_control_parse(reply).no_transform &&
           !cache_control_of_reply(reply).no_transform && !vouches_for_bytes(reply);
}
