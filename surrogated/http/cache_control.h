/* The Cache-Control field (RFC 9111 section 5.2, RFC 5861), and CDN-Cache-Control (RFC 9213). */
#pragma once

#include "surrogated/http/fields.h"

/* A time that was not given. */
#define DIRECTIVE_ABSENT INT64_C(-1)

struct cache_control {
    int64_t max_age;
    int64_t s_maxage;
    int64_t min_fresh;
    int64_t max_stale;
    int64_t stale_while_revalidate;
    int64_t stale_if_error;
    bool no_store;
    bool no_cache; /* also with a list of fields, which is allowed to count for the whole reply */
    bool is_private;
    bool is_public;
    bool must_revalidate; /* or proxy-revalidate: the same to a shared cache */
    bool must_understand;
    bool no_transform;
    bool only_if_cached;
    bool is_targeted; /* it is from CDN-Cache-Control, beside which Expires does not count */
};

struct cache_control cache_control_parse(const struct fields *fields);

/* CDN-Cache-Control if the reply has a valid one, and else Cache-Control. */
struct cache_control cache_control_of_reply(const struct fields *fields);

/* delta-seconds as a time, capped at 2^31 s (RFC 9111 section 1.2.2). False unless all digits. */
bool cache_control_seconds(struct span text, int64_t *time);
