/* Header fields (RFC 9110 section 5): parsing them, and walking their lists. */
#pragma once

#include "common/base/buffer.h"

enum {
    FIELDS_MAX_COUNT = 1000
};

/* The fields that some rule looks at. */
#define KNOWN_FIELDS(X)                                       \
    X(ACCEPT_ENCODING, "accept-encoding")                     \
    X(ACCEPT_LANGUAGE, "accept-language")                     \
    X(ACCEPT_RANGES, "accept-ranges")                         \
    X(AGE, "age")                                             \
    X(ALT_SVC, "alt-svc")                                     \
    X(AUTHORIZATION, "authorization")                         \
    X(CACHE_CONTROL, "cache-control")                         \
    X(CACHE_TAG, "cache-tag")                                 \
    X(CDN_CACHE_CONTROL, "cdn-cache-control")                 \
    X(CDN_LOOP, "cdn-loop")                                   \
    X(CONNECTION, "connection")                               \
    X(CONTENT_ENCODING, "content-encoding")                   \
    X(CONTENT_LANGUAGE, "content-language")                   \
    X(CONTENT_LENGTH, "content-length")                       \
    X(CONTENT_LOCATION, "content-location")                   \
    X(CONTENT_RANGE, "content-range")                         \
    X(CONTENT_TYPE, "content-type")                           \
    X(COOKIE, "cookie")                                       \
    X(DATE, "date")                                           \
    X(ETAG, "etag")                                           \
    X(EXPECT, "expect")                                       \
    X(EXPIRES, "expires")                                     \
    X(HOST, "host")                                           \
    X(IF_MATCH, "if-match")                                   \
    X(IF_MODIFIED_SINCE, "if-modified-since")                 \
    X(IF_NONE_MATCH, "if-none-match")                         \
    X(IF_RANGE, "if-range")                                   \
    X(IF_UNMODIFIED_SINCE, "if-unmodified-since")             \
    X(KEEP_ALIVE, "keep-alive")                               \
    X(LAST_MODIFIED, "last-modified")                         \
    X(LOCATION, "location")                                   \
    X(MAX_FORWARDS, "max-forwards")                           \
    X(PRAGMA, "pragma")                                       \
    X(PRIORITY, "priority")                                   \
    X(PROXY_AUTHENTICATE, "proxy-authenticate")               \
    X(PROXY_AUTHENTICATION_INFO, "proxy-authentication-info") \
    X(PROXY_AUTHORIZATION, "proxy-authorization")             \
    X(PROXY_CONNECTION, "proxy-connection")                   \
    X(RANGE, "range")                                         \
    X(REFERER, "referer")                                     \
    X(SET_COOKIE, "set-cookie")                               \
    X(SURROGATE_KEY, "surrogate-key")                         \
    X(SURROGATE_PEER, "surrogate-peer")                       \
    X(SURROGATE_PEER_COUNTRY, "surrogate-peer-country")       \
    X(SURROGATE_PEER_HOST, "surrogate-peer-host")             \
    X(SURROGATE_PEER_ORIGIN, "surrogate-peer-origin")         \
    X(SURROGATE_PEER_PURGE, "surrogate-peer-purge")           \
    X(SURROGATE_PEER_VARIANT, "surrogate-peer-variant")       \
    X(TE, "te")                                               \
    X(TRAILER, "trailer")                                     \
    X(TRANSFER_ENCODING, "transfer-encoding")                 \
    X(UPGRADE, "upgrade")                                     \
    X(USER_AGENT, "user-agent")                               \
    X(VARY, "vary")                                           \
    X(X_FORWARDED_FOR, "x-forwarded-for")                     \
    X(X_FORWARDED_PROTO, "x-forwarded-proto")                 \
    X(X_REQUEST_ID, "x-request-id")

enum field_id {
    FIELD_OTHER,
#define X(constant, name) FIELD_##constant,
    KNOWN_FIELDS(X)
#undef X
};

/* Sets of fields are bit masks. */
#define FIELD_BIT(constant) (UINT64_C(1) << FIELD_##constant)

struct field {
    struct span name;
    struct span value;
    enum field_id id;
};

struct fields {
    struct field *items;
    size_t count;
    uint64_t present;
};

enum field_id field_identify(struct span name);

/* The name of a known field, in lower case. It lasts for ever. */
struct span field_name_of(enum field_id id);

/* Many origins read an underscore in a name as a dash. `plain` is in lower case. */
bool field_name_reads_as(struct span name, struct span plain);

/* Whether it is a known field's name in that disguise. */
bool field_is_disguised(const struct field *field);

bool field_is_token(struct span text);
void field_write(struct buffer *out, struct span name, struct span value);

static inline size_t field_line_length(struct span name, struct span value)
{
    return name.length + value.length + strlen(": \r\n");
}

/* Writes the same line into room of that length, and returns its end. */
char *field_put(char *room, struct span name, struct span value);

static inline bool field_is_among(const struct field *field, uint64_t set)
{
    return set >> field->id & 1;
}

/*
 * Adds a field without copying it, and trims its value. `items` has room for it. False if the name
 * is not a token, or the value has a control character.
 */
bool fields_add(struct fields *fields, struct span name, struct span value);

/*
 * The same for a line of HTTP/1.1, given without its line end.
 * A reply may have blanks before the colon, which a proxy removes (RFC 9112 section 5.1).
 */
bool fields_add_line(struct fields *fields, struct span line, bool is_reply);

static inline bool fields_has(const struct fields *fields, enum field_id id)
{
    return fields->present >> id & 1;
}

/* The value of the first such field; its `data` is NULL if there is none. */
struct span fields_get(const struct fields *fields, enum field_id id);
size_t fields_count(const struct fields *fields, enum field_id id);

/* Content-Length, or -1 without one. False if it is not a number, or repeats with another value. */
bool fields_content_length(const struct fields *fields, int64_t *length);

/*
 * Removes the fields that concern one connection only (RFC 9110 section 7.6.1), so that no later
 * rule can see a field which the next hop will not. False if Connection names absurdly many.
 */
bool fields_drop_hop_by_hop(struct fields *fields);

/* Walks the comma-separated members of all fields with one name. Set `fields` and `id`. */
struct field_list {
    const struct fields *fields;
    enum field_id id;
    size_t next_field;
    struct span rest;
};

/* Skips empty members, and does not split inside quotes. */
bool field_list_next(struct field_list *list, struct span *member);

/* The same for one value, which it consumes. */
bool field_value_next(struct span *rest, struct span *member);

/* The second saves the call for a field that is absent, as most are. */
bool fields_search_members(const struct fields *fields, enum field_id id, struct span token);
static inline bool fields_have_member(const struct fields *fields, enum field_id id,
                                      struct span token)
{
    return fields_has(fields, id) && fields_search_members(fields, id, token);
}

/* The weight in a member's parameters, such as "q=0.5", in thousandths: 1000 if none, -1 if bad. */
int field_weight(struct span parameters);

/* Takes the next of the lines that field_write made. */
bool field_next_line(struct span *lines, struct span *name, struct span *value);
