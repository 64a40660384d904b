#include "surrogated/cache/object.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "surrogated/cache/parts.h"
#include "surrogated/http/date.h"
#include "surrogated/http/links.h"
#include "surrogated/http/vary.h"

enum {
    USUAL_HEAD_BYTES = 768 /* with its parsed fields */
};

/* Made anew for each reply, or meant for the surrogate that fetched it. */
static const uint64_t never_kept = FIELD_BIT(CONTENT_LENGTH) | FIELD_BIT(AGE) |
                                   FIELD_BIT(SURROGATE_PEER) | FIELD_BIT(SURROGATE_PEER_ORIGIN) |
                                   FIELD_BIT(X_REQUEST_ID);

/* These describe the stored bytes, which a 304 does not replace. */
static const uint64_t never_updated =
    FIELD_BIT(CONTENT_ENCODING) | FIELD_BIT(CONTENT_RANGE) | FIELD_BIT(ETAG);

static uint64_t left_out_of(const struct object_source *source)
{
    return never_kept | (source->drops_cookies ? FIELD_BIT(SET_COOKIE) : 0);
}

static void write_fields(struct buffer *text, const struct object_source *source, uint64_t left_out)
{
    left_out |= left_out_of(source);
    const struct fields *fields = &source->response->fields;
    for (size_t i = 0; i < fields->count; i++) {
        const struct field *field = &fields->items[i];
        if (!field_is_among(field, left_out))
            links_write_field(text, field, source->response->status, source->site, source->request);
    }
    if (!fields_has(fields, FIELD_DATE))
        date_write_field(text, source->received); /* RFC 9110 section 6.6.1 */
    buffer_append_text(text, "\r\n");
}

static void write_status(struct buffer *text, const struct response *response)
{
    buffer_reserve(text, response->text.length + 64);
    status_write_line(text, response->status, response->reason);
}

static void take_head(struct object *object, struct response *head)
{
    object->head = head;
    object->coding = coding_of_reply(&head->fields);
    object->is_text = coding_is_worthwhile(&head->fields);
    object->varies_on_coding =
        fields_have_member(&head->fields, FIELD_VARY, SPAN("accept-encoding"));
}

bool object_set_head(struct object *object, struct span text)
{
    struct response *head = response_parse(text, &(const char *){NULL});
    if (head)
        take_head(object, head);
    return head != NULL;
}

static struct response *parse_and_free(struct buffer *text)
{
    struct response *head = response_parse(buffer_span(text), &(const char *){NULL});
    buffer_free(text);
    return head;
}

/* Takes over `head`, and gives NULL if that is NULL. */
static struct object *create(struct response *head, const struct object_source *source,
                             struct body *body, int64_t size)
{
    if (!head)
        return NULL;
    struct object *object = memory_zeroed(1, sizeof *object);
    take_head(object, head);
    /* A peer's Age says it all, and its Date could only add the skew between two clocks. */
    int64_t age = (source->is_from_peer ? freshness_stated_age : freshness_initial_age)(
        source->response, source->requested, source->received);
    object->mark = source->mark;
    object->is_from_peer = source->is_from_peer;
    object->freshness = freshness_of(object->head, source->received, age, &source->request->plan);
    object->body = body_retain(body);
    object->size = size;
    return object;
}

/* Most replies only lose fields, and then need not be parsed again. */
static struct response *head_of_reply(const struct object_source *source)
{
    const struct response *response = source->response;
    const struct fields *fields = &response->fields;
    if (fields_has(fields, FIELD_DATE) && fields->count <= FIELDS_MAX_COUNT &&
        !links_are_among(fields))
        return response_without(response, left_out_of(source));
    struct buffer text = {0};
    write_status(&text, response);
    write_fields(&text, source, 0);
    return parse_and_free(&text);
}

struct object *object_from_reply(const struct object_source *source, struct body *body)
{
    const struct response *response = source->response;
    int64_t size = status_allows_body(response->status) ? response->content_length : 0;
    return create(head_of_reply(source), source, body,
                  response->status == 101 ? BODY_UNKNOWN_SIZE : size);
}

struct object *object_from_piece(const struct object_source *source, struct body *body,
                                 struct range piece, int64_t whole_size)
{
    struct buffer text = {0};
    buffer_append_text(&text, "HTTP/1.1 200 OK\r\n");
    write_fields(&text, source, FIELD_BIT(CONTENT_RANGE));
    struct object *object = create(parse_and_free(&text), source, body, piece.end - piece.start);
    if (object && object->size < whole_size) {
        object->kind = OBJECT_SLICED;
        object->offset = piece.start;
        object->whole_size = whole_size;
    }
    return object;
}

/* Copies what belongs to the bytes, and not to the head. */
static void take_identity(struct object *object, const struct object *model)
{
    object->kind = model->kind;
    object->offset = model->offset;
    object->whole_size = model->whole_size;
    object->suits_any_coding = model->suits_any_coding;
    object->version = model->version;
    object->parent_hash = model->parent_hash;
    object->id = model->id;
    object->place = model->place;
    object->checksum = model->checksum;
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
    write_fields(&text, source, never_updated);
    struct object *object = create(parse_and_free(&text), source, stale->body, stale->size);
    if (object)
        take_identity(object, stale);
    return object;
}

/* The origin sees the client's address in such a field, but the request does not hold it. */
static bool varies_by_client(const struct object *object, const struct request *request)
{
    for (struct span names = buffer_span(&object->vary); names.length && request->plan.variant_id;)
        if (plan_sends_client_in(&request->plan, span_cut(&names, ',')))
            return true;
    return false;
}

const char *object_make_storable(struct object *object, const struct key *key,
                                 const struct request *request, unsigned codings, int64_t delay)
{
    struct freshness as_sent = freshness_as_sent(&object->freshness, delay);
    const char *reason = freshness_why_not_storable(request, object->head, &as_sent);
    if (reason)
        return reason;
    vary_name_plan(&request->plan, &object->vary);
    if (!vary_names(object->head, &object->vary) || varies_by_client(object, request))
        return "it varies on something that cannot be compared";
    vary_select(buffer_span(&object->vary), request, &object->variant);
    key_copy(&object->key, key);
    if (object->id)
        return NULL;
    object->suits_any_coding = object->coding == CODING_IDENTITY
                                   ? !object->varies_on_coding || (codings & CODING_GZIP)
                                   : !coding_is_accepted(object->coding, codings);
    if (object->kind == OBJECT_SLICED) {
        object->suits_any_coding |= object->coding == CODING_IDENTITY;
        object->version = slices_version(object, object->head, object->whole_size,
                                         freshness_arrival(&object->freshness));
    }
    return NULL;
}

struct object *object_with_body(const struct object *object, struct body *body)
{
    struct object *copy = memory_zeroed(1, sizeof *copy);
    copy->head = response_copy(object->head);
    copy->coding = object->coding;
    copy->is_text = object->is_text;
    copy->varies_on_coding = object->varies_on_coding;
    take_identity(copy, object);
    copy->freshness = object->freshness;
    copy->mark = object->mark;
    copy->is_from_peer = object->is_from_peer;
    copy->is_unshared = object->is_unshared;
    copy->body = body;
    copy->size = body_size(body);
    key_copy(&copy->key, &object->key);
    if (object->vary.length) {
        buffer_append_span(&copy->vary, buffer_span(&object->vary));
        buffer_append_span(&copy->variant, buffer_span(&object->variant));
    }
    return copy;
}

int64_t object_length(const struct object *object)
{
    return object->kind == OBJECT_SLICED ? object->whole_size : object->size;
}

uint64_t object_variant_hash(const struct object *object)
{
    return vary_hash(buffer_span(&object->variant)) + object->coding;
}

bool object_coding_suits(enum coding coding, bool suits_any_coding, unsigned codings)
{
    if (suits_any_coding)
        return true;
    return coding == CODING_IDENTITY ? !(codings & CODING_GZIP)
                                     : coding_is_accepted(coding, codings);
}

static bool is_in_favourite_language(const struct object *object, struct span variant)
{
    struct buffer wanted = {0};
    struct buffer held = {0};
    bool is_it = vary_by_favourite_language(variant, &wanted) &&
                 vary_by_content_language(buffer_span(&object->variant), object->head, &held) &&
                 span_equal(buffer_span(&wanted), buffer_span(&held));
    buffer_free(&wanted);
    buffer_free(&held);
    return is_it;
}

static bool is_selected(const struct object *object, struct span names, struct span held,
                        const struct request *request)
{
    if (!names.length && !held.length)
        return true;
    struct buffer variant = {0};
    vary_select(names, request, &variant);
    bool is_it = span_equal(buffer_span(&variant), held) ||
                 is_in_favourite_language(object, buffer_span(&variant));
    buffer_free(&variant);
    return is_it;
}

/* A part's key names its parent's variant. */
bool object_suits(const struct object *object, const struct request *request, unsigned codings)
{
    struct span names = buffer_span(&object->vary);
    return object_coding_suits(object->coding, object->suits_any_coding, codings) &&
           (vary_plan_id(names) == request->plan.variant_id || kind_is_part(object->kind)) &&
           is_selected(object, names, buffer_span(&object->variant), request);
}

bool object_suits_by_fields(const struct object *object, const struct request *request)
{
    return object_coding_suits(object->coding, object->suits_any_coding, 0) &&
           is_selected(object, vary_without_plan(buffer_span(&object->vary), ','),
                       vary_without_plan(buffer_span(&object->variant), '\n'), request);
}

void object_prefetch(const struct object *object)
{
    __builtin_prefetch(object->key.text.data);
    __builtin_prefetch(object->body);
    __builtin_prefetch((const char *)object->body + CACHE_LINE);
    for (size_t offset = 0; offset < USUAL_HEAD_BYTES; offset += CACHE_LINE)
        __builtin_prefetch((const char *)object->head + offset);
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
    memory_recycle(object->head);
    body_release(object->body);
    key_free(&object->key);
    buffer_free(&object->vary);
    buffer_free(&object->variant);
    memory_recycle(object);
}
