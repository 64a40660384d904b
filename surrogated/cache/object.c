#include "surrogated/cache/object.h"

#include <stdlib.h>

#include "common/memory.h"
#include "surrogated/http/date.h"
#include "surrogated/http/vary.h"

/* Made anew for each reply, or meant for the surrogate that fetched it. */
static const uint64_t never_kept =
    FIELD_BIT(CONTENT_LENGTH) | FIELD_BIT(AGE) | FIELD_BIT(SURROGATE_PEER);

/* These describe the stored bytes, which a 304 does not replace. */
static const uint64_t never_updated =
    FIELD_BIT(CONTENT_ENCODING) | FIELD_BIT(CONTENT_RANGE) | FIELD_BIT(ETAG);

/* An origin that is asked under its own name redirects to that name, which clients cannot use. */
static struct span without_origin(struct span location, const struct site *site)
{
    for (size_t i = 0; !site->preserve_host && i < site->origin_count; i++) {
        struct span origin = span_of(site->origins[i].text);
        struct span path = span_skip(location, origin.length);
        if (span_starts_with_nocase(location, origin) && span_starts_with(path, SPAN("/")) &&
            !span_starts_with(path, SPAN("//")) && !span_starts_with(path, SPAN("/\\")))
            return path;
    }
    return location;
}

static void write_fields(struct buffer *text, const struct object_source *source, uint64_t left_out)
{
    const struct fields *fields = &source->response->fields;
    for (size_t i = 0; i < fields->count; i++) {
        const struct field *field = &fields->items[i];
        if (!field_is_among(field, left_out))
            field_write(text, field->name,
                        field->id == FIELD_LOCATION ? without_origin(field->value, source->site)
                                                    : field->value);
    }
    if (!fields_has(fields, FIELD_DATE))
        date_write_field(text, source->received); /* RFC 9110 section 6.6.1 */
    buffer_append_text(text, "\r\n");
}

static void write_status(struct buffer *text, const struct response *response)
{
    buffer_format(text, "HTTP/1.1 %d %.*s\r\n", response->status, SPAN_ARGS(response->reason));
}

/* Frees `text`. */
static struct object *create(struct buffer *text, const struct object_source *source,
                             struct body *body, int64_t size)
{
    const char *fault;
    struct response *head = response_parse(buffer_span(text), &fault);
    buffer_free(text);
    if (!head)
        return NULL;
    struct object *object = memory_zeroed(1, sizeof *object);
    int64_t age = freshness_initial_age(source->response, source->requested, source->received);
    object->head = head;
    object->freshness = freshness_of(head, source->received, age, source->site->rule.default_ttl);
    object->body = body_retain(body);
    object->size = size;
    return object;
}

struct object *object_from_reply(const struct object_source *source, struct body *body)
{
    const struct response *response = source->response;
    struct buffer text = {0};
    write_status(&text, response);
    write_fields(&text, source, never_kept);
    return create(&text, source, body,
                  status_allows_body(response->status) ? response->content_length : 0);
}

static bool is_replaced(const struct field *old, const struct fields *updates)
{
    if (field_is_among(old, never_updated))
        return false;
    for (size_t i = 0; i < updates->count; i++)
        if (span_equal_nocase(updates->items[i].name, old->name))
            return true;
    return old->id == FIELD_DATE;
}

struct object *object_from_validation(const struct object_source *source,
                                      const struct object *stale)
{
    struct buffer text = {0};
    write_status(&text, stale->head);
    for (size_t i = 0; i < stale->head->fields.count; i++) {
        const struct field *field = &stale->head->fields.items[i];
        if (!is_replaced(field, &source->response->fields))
            field_write(&text, field->name, field->value);
    }
    write_fields(&text, source, never_kept | never_updated);
    struct object *object = create(&text, source, stale->body, stale->size);
    if (object) {
        object->id = stale->id;
        object->checksum = stale->checksum;
    }
    return object;
}

const char *object_make_storable(struct object *object, const struct key *key,
                                 const struct request *request, unsigned codings)
{
    const char *reason = freshness_why_not_storable(request, object->head, &object->freshness);
    if (reason)
        return reason;
    if (!vary_names(object->head, &object->vary))
        return "it varies on something that cannot be compared";
    vary_select(buffer_span(&object->vary), request, codings, &object->variant);
    key_copy(&object->key, key);
    return NULL;
}

struct object *object_with_body(const struct object *object, struct body *body)
{
    struct object *copy = memory_zeroed(1, sizeof *copy);
    const char *fault;
    copy->head = response_parse(object->head->text, &fault);
    assert(copy->head);
    copy->freshness = object->freshness;
    copy->body = body;
    copy->size = body_size(body);
    key_copy(&copy->key, &object->key);
    if (object->vary.length) {
        buffer_append_span(&copy->vary, buffer_span(&object->vary));
        buffer_append_span(&copy->variant, buffer_span(&object->variant));
    }
    return copy;
}

bool object_suits(const struct object *object, const struct request *request, unsigned codings)
{
    struct buffer variant = {0};
    vary_select(buffer_span(&object->vary), request, codings, &variant);
    bool suits = span_equal(buffer_span(&variant), buffer_span(&object->variant));
    buffer_free(&variant);
    return suits;
}

struct object *object_retain(struct object *object)
{
    references_add(&object->references);
    return object;
}

void object_release(struct object *object)
{
    if (!object || !references_drop(&object->references))
        return;
    free(object->head);
    body_release(object->body);
    key_free(&object->key);
    buffer_free(&object->vary);
    buffer_free(&object->variant);
    free(object);
}
