/*
 * How a request is served: the keys that a site, a path and a rule can each set.
 * docs/reference/site-keys.md explains each key.
 */
#pragma once

#include "common/base/words.h"
#include "common/match/template.h"
#include "common/site/cookie_handling.h"
#include "common/site/origin_pool.h"

/* The query parameters of a signed URL. They are no part of its key. */
#define RULE_EXPIRES "expires"
#define RULE_SIGNATURE "signature"

/* One line of add_headers or request_headers. */
struct header_edit {
    char *name;
    struct text_template value; /* empty: the header is removed */
    const void *list;           /* the same for the lines that were given together */
};

struct header_edits {
    struct header_edit *items;
    size_t count;
};

struct fixed_reply {
    int64_t status; /* 0 if there is none */
    char *content_type;
    struct text_template body;
};

struct rate_limit {
    int64_t requests;
    int64_t period;
    int64_t burst;
    char *header; /* at most one of these two; without it in a request, its address counts */
    char *cookie;
    uint64_t id; /* the same for as long as the site, the rule and the limit are */
};

struct rate_limits {
    struct rate_limit *items;
    size_t count;
};

/* One entry of status_ttl or error_pages. */
struct status_value {
    char *name; /* "404" or "4xx" */
    int64_t ttl;
    struct text_template page;
};

struct status_values {
    struct status_value *items;
    size_t count;
};

struct cors {
    struct patterns origins; /* empty if there is none */
    struct words methods;
    struct words headers; /* empty: whichever a preflight asks for */
    struct words expose_headers;
    bool credentials;
    int64_t max_age;
};

struct cache_key {
    struct words headers;
    struct words cookies;
    bool country;
    bool scheme;
    bool host;
};

struct pool_choice {
    char *name;
    const struct origin_pool *pool; /* NULL for the site's own */
};

struct optional_size {
    bool is_set;
    int64_t bytes;
};

struct rule {
    char *prefix;   /* of a path; else NULL */
    uint64_t given; /* a bit for each row of rule_keys that was set */

    int64_t default_ttl; /* the lifetime of a reply that states none; 0: guess from its age */
    int64_t force_ttl;   /* the lifetime whatever the reply states; 0: none */
    int64_t stale_if_unreachable;
    int64_t stale_if_error; /* these two are for a reply that states none; 0: none */
    int64_t stale_while_revalidate;
    struct status_values status_ttl;
    bool bypass;
    bool redirect_https;
    bool compress;
    bool compress_uncached;
    bool slices;
    bool push;
    bool ignore_client_no_cache;
    int set_cookie; /* 0: as the flag; else 1 + its enum cookie_handling */
    struct words bypass_cookies;
    bool strip_cookies; /* from a request whose reply may be stored, but for those of cache_key */
    struct words query_include; /* empty: all */
    struct words query_exclude;
    struct cache_key cache_key;

    /* What the origin is asked. */
    struct pool_choice pool;
    struct text_template rewrite;
    char *index;
    char *fallback;
    struct header_edits request_headers;

    /* What the client is told. At most one of the first three is set. */
    int64_t deny;
    struct text_template redirect;
    struct fixed_reply respond;
    int64_t redirect_status;
    struct header_edits add_headers;
    struct status_values error_pages;
    struct cors cors;

    /* Who may ask. */
    struct words signing_keys;
    struct words basic_auth;
    struct rate_limits rate_limits;
    struct optional_size max_upload;
    struct optional_size upload_cap; /* no key: the max_upload of a rule that may be meant */
};

/* Whether the surrogate answers by itself, by deny, redirect or respond. */
static inline bool rule_answers(const struct rule *rule)
{
    return rule->deny || rule->redirect.text || rule->respond.status;
}

/* Whether it has signing_keys, and the target is no ACME challenge that may pass them. */
bool rule_needs_signature(const struct rule *rule, struct span target);

/* Whether that answer is an error. */
static inline bool rule_refuses(const struct rule *rule)
{
    return rule->deny || rule->respond.status >= 400;
}

/* Whether query_include or query_exclude keeps this parameter out of the key. */
bool rule_leaves_out(const struct rule *rule, struct span name);

/* Appends the target with those of its query's parameters that count. */
void rule_write_target(const struct rule *rule, struct span target, struct buffer *out);

/* Whether the two give every target the same key. */
bool rule_same_keys(const struct rule *a, const struct rule *b);

/* The entry for the status itself, or else for its class. NULL if there is neither. */
const struct status_value *rule_find_status(const struct status_values *values, int status);

/* Whether a later rule's line for the same header takes the place of this one. */
bool rule_header_is_overridden(const struct header_edits *edits, size_t index);

/* Whether lines of this header add to one another, as for Vary, and do not replace. */
bool rule_header_accumulates(struct span name);
