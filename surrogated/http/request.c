#include "surrogated/http/request.h"

#include <stdlib.h>

#include "common/base/host_name.h"
#include "common/base/memory.h"
#include "common/plan/push_request.h"

enum {
    LONGEST_AUTHORITY = 261, /* a name of 255 bytes, and a port */
    TARGET_STRIDE = 16
};

/* One block: the request, room for its host, its fields, and the text that they point into. */
struct request_block {
    struct request request;
    char host[LONGEST_AUTHORITY + 1];
    struct field fields[];
};

struct request *request_allocate(struct span text, size_t most_fields, char **copy)
{
    size_t size = sizeof(struct request_block) + most_fields * sizeof(struct field) + text.length;
    struct request_block *block = memory_allocate(size);
    block->request = (struct request){.size = size, .fields.items = block->fields};
    *copy = memcpy(block->fields + most_fields, text.data, text.length);
    return &block->request;
}

/* Cheaper than strchr for a few marks. */
static bool is_among(char c, const char *marks)
{
    while (*marks && *marks != c)
        marks++;
    return *marks != '\0';
}

/* Of digits, of the letters from "a" up to `last_letter`, and of `marks`. */
static inline bool consists_of(struct span text, char last_letter, const char *marks)
{
    for (size_t i = 0; i < text.length; i++) {
        char c = text.data[i];
        if ((c < 'a' || c > last_letter) && (c < '0' || c > '9') && !is_among(c, marks))
            return false;
    }
    return true;
}

static bool read_host(struct request *request)
{
    struct span authority = request->authority;
    if (authority.length > LONGEST_AUTHORITY)
        return false;
    char *lower = CONTAINER_OF(request, struct request_block, request)->host;
    for (size_t i = 0; i < authority.length; i++)
        lower[i] = ascii_lower(authority.data[i]);

    struct span port = {lower, authority.length};
    struct span host;
    if (span_starts_with(port, SPAN("["))) {
        host = span_cut(&port, ']');
        if (host.length == authority.length || !consists_of(span_skip(host, 1), 'f', ":.") ||
            span_cut(&port, ':').length)
            return false;
        host.length++;
    } else {
        host = span_cut(&port, ':');
        if (!consists_of(host, 'z', ".-_~"))
            return false;
        host = host_name_without_dot(host);
    }
    int64_t number = 0;
    if (port.length > 5 || (port.length && !span_to_number(port, &number)))
        return false;
    request->host = host;
    request->port = (int)number;
    if (request->port && port.data != lower + host.length + 1) {
        /* request_host_and_port wants the two in one piece, without the host's final dot. */
        lower[host.length] = ':';
        memmove(lower + host.length + 1, port.data, port.length);
    }
    if (request->port)
        lower[host.length + 1 + port.length] = '\0';
    return true;
}

bool request_set_authority(struct request *request, struct span authority)
{
    request->authority = authority;
    return read_host(request);
}

struct span request_host_and_port(const struct request *request)
{
    bool has_port = request->port && request->port != (request->is_secure ? 443 : 80);
    return has_port ? span_of(request->host.data) : request->host;
}

/* It has no branch, so for a fixed count the compiler checks all the bytes at once. */
static inline bool suits_target(const char *bytes, size_t count)
{
    unsigned char faults = 0;
    for (size_t i = 0; i < count; i++) {
        unsigned char c = (unsigned char)bytes[i];
        faults |= (c <= ' ') | (c == 0x7f) | (c == '#');
    }
    return !faults;
}

static bool is_target(const struct request *request)
{
    struct span target = request->target;
    size_t i = 0;
    while (i + TARGET_STRIDE <= target.length && suits_target(target.data + i, TARGET_STRIDE))
        i += TARGET_STRIDE;
    if (!suits_target(target.data + i, target.length - i))
        return false;
    return span_starts_with(target, SPAN("/")) ||
           (span_equal(target, SPAN("*")) && request_is(request, "OPTIONS"));
}

const char *request_read_length(struct request *request)
{
    const struct fields *fields = &request->fields;
    request->body_length = -1;
    if (fields_has(fields, FIELD_CONTENT_LENGTH) &&
        (fields_count(fields, FIELD_CONTENT_LENGTH) > 1 ||
         !fields_content_length(fields, &request->body_length)))
        return "Content-Length must be one number.";
    return NULL;
}

const char *request_seal(struct request *request)
{
    if (!field_is_token(request->method))
        return "The method is not valid.";
    if (!is_target(request))
        return "The request target is not valid.";
    if (!read_host(request))
        return "The host is not valid.";
    if (!fields_drop_hop_by_hop(&request->fields))
        return "Connection names too many options.";
    if (request_is(request, "HEAD") && request->body_length != 0)
        return "A HEAD request cannot have a body.";
    request->expects_continue =
        request->body_length != 0 && strcmp(request->version, "HTTP/1.0") != 0 &&
        fields_have_member(&request->fields, FIELD_EXPECT, SPAN("100-continue"));
    /* Ranges of a compressed body are of no use to anyone. */
    if (!fields_has(&request->fields, FIELD_RANGE)) {
        struct accepted_codings accepted = codings_accepted(&request->fields);
        request->codings = accepted.of_origin;
        request->preferred_codings = accepted.preferred;
    }
    request->cache_control = cache_control_parse(&request->fields);
    if (!fields_has(&request->fields, FIELD_CACHE_CONTROL))
        request->cache_control.no_cache =
            fields_have_member(&request->fields, FIELD_PRAGMA, SPAN("no-cache"));
    return NULL;
}

struct request *request_for_push(struct span host, struct span target, bool is_secure)
{
    struct buffer text = {0};
    buffer_append_span(&text, host);
    buffer_append_span(&text, target);
    char *copy;
    struct request *request = request_allocate(buffer_span(&text), 1, &copy);
    buffer_free(&text);
    request->method = SPAN("GET");
    request->is_secure = is_secure;
    request->is_push = true;
    request->host = request->authority = (struct span){copy, host.length};
    request->target = (struct span){copy + host.length, target.length};
    fields_add_line(&request->fields, SPAN("User-Agent: " PUSH_USER_AGENT), false);
    request->cache_control = cache_control_parse(&request->fields);
    return request;
}

/* Other threads may hold the original, so its count of references is not read. */
struct request *request_derive(struct request *original)
{
    const size_t start = offsetof(struct request, size);
    struct request *request = memory_zeroed(1, sizeof *request);
    memcpy((char *)request + start, (const char *)original + start, sizeof *request - start);
    request->plan = (struct plan){0};
    request->original = request_retain(original);
    return request;
}

static bool give_field(const void *source, size_t index, struct span *name, struct span *value)
{
    const struct fields *fields = source;
    if (index >= fields->count)
        return false;
    *name = fields->items[index].name;
    *value = fields->items[index].value;
    return true;
}

struct request_facts request_facts(const struct request *request)
{
    return (struct request_facts){
        .method = request->method,
        .target = request->target,
        .host = request->host,
        .is_secure = request->is_secure,
        .client = request->client.length ? &request->client : NULL,
        .country = request->country[0] ? request->country : NULL,
        .field = give_field,
        .fields = &request->fields,
    };
}

void request_drop_field(struct request *request, enum field_id id)
{
    struct fields *fields = &request->fields;
    size_t kept = 0;
    for (size_t i = 0; i < fields->count; i++)
        if (fields->items[i].id != id)
            fields->items[kept++] = fields->items[i];
    fields->count = kept;
    fields->present &= ~(UINT64_C(1) << id);
}

struct request *request_retain(struct request *request)
{
    references_add(&request->references);
    return request;
}

void request_release(struct request *request)
{
    while (request && references_drop(&request->references)) {
        struct request *original = request->original;
        plan_free(&request->plan);
        memory_recycle(request);
        request = original;
    }
}

bool method_is_safe(struct span method)
{
    return span_equal(method, SPAN("GET")) || span_equal(method, SPAN("HEAD")) ||
           span_equal(method, SPAN("OPTIONS")) || span_equal(method, SPAN("TRACE"));
}

bool request_demands_validation(const struct request *request)
{
    return request->cache_control.no_cache || request->cache_control.max_age == 0 ||
           request->lacks_lease;
}

bool request_is_signed(const struct request *request)
{
    if (!fields_has(&request->fields, FIELD_AUTHORIZATION))
        return false;
    struct span credentials = fields_get(&request->fields, FIELD_AUTHORIZATION);
    return !span_starts_with_nocase(credentials, SPAN("basic ")) &&
           !span_starts_with_nocase(credentials, SPAN("bearer "));
}

bool request_has_cookie(const struct request *request, const struct words *patterns)
{
    const struct fields *fields = &request->fields;
    for (size_t i = 0; patterns->count && i < fields->count; i++) {
        struct span rest = fields->items[i].value;
        while (fields->items[i].id == FIELD_COOKIE && rest.length) {
            struct span cookie = span_cut(&rest, ';');
            if (words_match(patterns, span_trim(span_cut(&cookie, '='))))
                return true;
        }
    }
    return false;
}
