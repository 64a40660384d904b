/* The Cache-Control field (RFC 9111 section 5.2). */
#pragma once

#include "surrogated/http/fields.h"

/* A time that was not given. */
#define DIRECTIVE_ABSENT INT64_C(-1)

struct cache_control {
    int64_t max_age;
    int64_t s_maxage;
    int64_t min_fresh;
    int64_t max_stale;
    bool no_store;
    bool no_cache; /* also with a list of fields, which is allowed to count for the whole reply */
    bool is_private;
    bool is_public;
    bool must_revalidate; /* or proxy-revalidate: the same to a shared cache */
    bool only_if_cached;
};

struct cache_control cache_control_parse(const struct fields *fields);

/* delta-seconds as a time, capped at 2^31 s (RFC 9111 section 1.2.2). False unless all digits. */
bool cache_control_seconds(struct span text, int64_t *time);
