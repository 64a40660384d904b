#include "surrogated/http/vary.h"

#include <stdlib.h>
#include <strings.h>
#include <xxhash.h>

enum {
    MAX_NAMES = 32
};

static int compare_names(const void *left, const void *right)
{
    const struct span *a = left;
    const struct span *b = right;
    int order = strncasecmp(a->data, b->data, a->length < b->length ? a->length : b->length);
    return order ? order : (a->length > b->length) - (a->length < b->length);
}

/* The origin sees the client's address in X-Forwarded-For, but the request does not hold it. */
static bool is_comparable(struct span name)
{
    return field_is_token(name) && !span_equal(name, SPAN("*")) &&
           !span_equal_nocase(name, SPAN("x-forwarded-for"));
}

bool vary_names(const struct response *response, struct buffer *names)
{
    struct span found[MAX_NAMES];
    size_t count = 0;
    if (fields_has(&response->fields, FIELD_CONTENT_ENCODING))
        found[count++] = SPAN("accept-encoding");
    struct field_list list = {.fields = &response->fields, .id = FIELD_VARY};
    for (struct span name; field_list_next(&list, &name);) {
        if (count == MAX_NAMES || !is_comparable(name))
            return false;
        found[count++] = name;
    }
    qsort(found, count, sizeof *found, compare_names);
    for (size_t i = 0; i < count; i++) {
        if (i && span_equal_nocase(found[i], found[i - 1]))
            continue;
        if (i)
            buffer_append_text(names, ",");
        buffer_append_span(names, found[i]);
    }
    for (size_t i = 0; i < names->length; i++)
        names->data[i] = ascii_lower(names->data[i]);
    return true;
}

/* An absent field gives nothing and an empty one gives ":", since the two differ. */
static void select_field(struct span name, const struct fields *fields, struct buffer *variant)
{
    const char *separator = ":";
    for (size_t i = 0; i < fields->count; i++) {
        if (span_equal_nocase(fields->items[i].name, name)) {
            buffer_append_text(variant, separator);
            buffer_append_span(variant, fields->items[i].value);
            separator = ", ";
        }
    }
}

void vary_select(struct span names, const struct request *request, unsigned codings,
                 struct buffer *variant)
{
    buffer_clear(variant);
    while (names.length) {
        struct span name = span_cut(&names, ',');
        buffer_append_span(variant, name);
        if (span_equal(name, SPAN("accept-encoding"))) {
            buffer_append_text(variant, ":");
            buffer_append_span(variant, codings_text(codings));
        } else {
            select_field(name, &request->fields, variant);
        }
        buffer_append_text(variant, "\n");
    }
}

uint64_t vary_hash(struct span variant)
{
    return variant.length ? XXH3_64bits(variant.data, variant.length) : 0;
}

uint64_t vary_hash_selected(struct span names, const struct request *request, unsigned codings)
{
    struct buffer variant = {0};
    vary_select(names, request, codings, &variant);
    uint64_t hash = vary_hash(buffer_span(&variant));
    buffer_free(&variant);
    return hash;
}
