#include "surrogated/http/vary.h"

#include <inttypes.h>
#include <stdlib.h>
#include <strings.h>
#include <xxhash.h>

#include "common/base/memory.h"

#include "surrogated/http/request_id.h"

#define LANGUAGE "accept-language"
#define SCHEME "x-forwarded-proto"
#define PLAN_MARK "@" /* which no field's name has */

enum {
    MAX_NAMES = 32,
    MAX_LANGUAGES = 32
};

static int compare_names(const void *left, const void *right)
{
    const struct span *a = left;
    const struct span *b = right;
    int order = strncasecmp(a->data, b->data, a->length < b->length ? a->length : b->length);
    return order ? order : (a->length > b->length) - (a->length < b->length);
}

static void append_lower(struct buffer *out, struct span text)
{
    size_t start = out->length;
    buffer_append_span(out, text);
    for (size_t i = start; i < out->length; i++)
        out->data[i] = ascii_lower(out->data[i]);
}

/* The origin sees the client's address and the request's id, but the request does not hold them. */
static bool is_comparable(struct span name)
{
    return field_is_token(name) && !span_equal(name, SPAN("*")) &&
           !span_equal_nocase(name, SPAN("x-forwarded-for")) &&
           !span_equal_nocase(name, SPAN(REQUEST_ID_FIELD));
}

bool vary_names(const struct response *response, struct buffer *names)
{
    struct span found[MAX_NAMES];
    size_t count = 0;
    if (response->status / 100 == 3)
        found[count++] = SPAN(SCHEME);
    struct field_list list = {.fields = &response->fields, .id = FIELD_VARY};
    for (struct span name; field_list_next(&list, &name);) {
        if (count == MAX_NAMES || !is_comparable(name))
            return false;
        if (!span_equal_nocase(name, SPAN("accept-encoding")))
            found[count++] = name;
    }
    qsort(found, count, sizeof *found, compare_names);
    for (size_t i = 0; i < count; i++) {
        if (i && span_equal_nocase(found[i], found[i - 1]))
            continue;
        buffer_append_text(names, names->length ? "," : "");
        append_lower(names, found[i]);
    }
    return true;
}

void vary_name_plan(const struct plan *plan, struct buffer *names)
{
    if (plan->variant_id)
        buffer_format(names, PLAN_MARK "%016" PRIx64, plan->variant_id);
}

uint64_t vary_plan_id(struct span names)
{
    if (!span_starts_with(names, SPAN(PLAN_MARK)))
        return 0;
    uint64_t id = 0;
    for (size_t i = 1; i < names.length && names.data[i] != ','; i++)
        id = id << 4 | (uint64_t)(ascii_hex(names.data[i]) & 15);
    return id;
}

struct span vary_without_plan(struct span text, char separator)
{
    if (span_starts_with(text, SPAN(PLAN_MARK)))
        span_cut(&text, separator);
    return text;
}

/* In these a comma parts nothing, and the blanks around it may matter. */
static bool is_opaque(struct span name)
{
    static const char *const names[] = {"authorization", "cookie", "referer", "user-agent"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (span_equal(name, span_of(names[i])))
            return true;
    return false;
}

/* An absent field gives nothing and an empty one gives ":", since the two differ. */
static void select_field(struct span name, const struct fields *fields, struct buffer *variant)
{
    const char *separator = ":";
    for (size_t i = 0; i < fields->count; i++) {
        if (!field_name_reads_as(fields->items[i].name, name))
            continue;
        /* Only some origins heed it, so it stands for neither the field nor its absence. */
        if (!span_equal_nocase(fields->items[i].name, name))
            buffer_append_text(variant, "\r");
        struct span rest = fields->items[i].value;
        struct span member = rest;
        if (is_opaque(name) || !field_value_next(&rest, &member))
            rest.length = 0;
        do {
            buffer_append_text(variant, separator);
            buffer_append_span(variant, member);
            separator = ",";
        } while (field_value_next(&rest, &member));
    }
}

struct language {
    struct span tag;
    int weight;
};

static int compare_languages(const void *left, const void *right)
{
    const struct language *a = left;
    const struct language *b = right;
    return a->weight != b->weight ? b->weight - a->weight : compare_names(&a->tag, &b->tag);
}

/* As "=de;1000,en;900": weights give the preference, not order or case (RFC 9110, 12.5.4). */
static bool select_languages(const struct fields *fields, struct buffer *variant)
{
    struct language languages[MAX_LANGUAGES];
    size_t count = 0;
    struct field_list list = {.fields = fields, .id = FIELD_ACCEPT_LANGUAGE};
    for (struct span parameters; field_list_next(&list, &parameters);) {
        struct span tag = span_trim(span_cut(&parameters, ';'));
        int weight = field_weight(parameters);
        if (count == MAX_LANGUAGES || !field_is_token(tag) || weight < 0)
            return false;
        languages[count++] = (struct language){tag, weight};
    }
    qsort(languages, count, sizeof *languages, compare_languages);
    for (size_t i = 0; i < count; i++) {
        buffer_append_text(variant, i ? "," : "=");
        append_lower(variant, languages[i].tag);
        buffer_format(variant, ";%d", languages[i].weight);
    }
    return count > 0;
}

void vary_select(struct span names, const struct request *request, struct buffer *variant)
{
    buffer_clear(variant);
    while (names.length) {
        struct span name = span_cut(&names, ',');
        buffer_append_span(variant, name);
        if (span_starts_with(name, SPAN(PLAN_MARK)))
            buffer_append_span(variant, buffer_span(&request->plan.variant));
        else if (span_equal(name, SPAN(SCHEME)))
            buffer_append_text(variant, request->is_secure ? ":https" : ":http");
        else if (!span_equal(name, SPAN(LANGUAGE)) || !select_languages(&request->fields, variant))
            select_field(name, &request->fields, variant);
        buffer_append_text(variant, "\n");
    }
}

uint64_t vary_hash(struct span variant)
{
    return variant.length ? XXH3_64bits(variant.data, variant.length) << 2 : 0;
}

/* What follows the name on the variant's line for Accept-Language; `data` is NULL without one. */
static struct span find_languages(struct span variant)
{
    while (variant.length) {
        struct span line = span_cut(&variant, '\n');
        struct span rest = span_skip(line, strlen(LANGUAGE));
        if (span_starts_with(line, SPAN(LANGUAGE)) && (!rest.length || strchr(":=", rest.data[0])))
            return rest;
    }
    return (struct span){0};
}

static bool reduce(struct span variant, struct span languages, struct span one,
                   struct buffer *reduced)
{
    if (!languages.data || !field_is_token(one) || span_equal(one, SPAN("*")))
        return false;
    size_t start = (size_t)(languages.data - variant.data);
    buffer_append(reduced, variant.data, start);
    buffer_append_text(reduced, "=");
    append_lower(reduced, one);
    buffer_append_span(reduced, span_skip(variant, start + languages.length));
    return true;
}

bool vary_by_favourite_language(struct span variant, struct buffer *reduced)
{
    struct span languages = find_languages(variant);
    if (!span_starts_with(languages, SPAN("=")))
        return false;
    struct span rest = span_skip(languages, 1);
    struct span first_weight = span_cut(&rest, ',');
    struct span second_weight = span_cut(&rest, ',');
    struct span first = span_cut(&first_weight, ';');
    span_cut(&second_weight, ';');
    return !span_equal(first_weight, second_weight) && !span_equal(first_weight, SPAN("0")) &&
           reduce(variant, languages, first, reduced);
}

bool vary_by_content_language(struct span variant, const struct response *response,
                              struct buffer *reduced)
{
    return fields_count(&response->fields, FIELD_CONTENT_LANGUAGE) == 1 &&
           reduce(variant, find_languages(variant),
                  fields_get(&response->fields, FIELD_CONTENT_LANGUAGE), reduced);
}
