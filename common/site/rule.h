/* How a site's paths under one prefix are served. docs/reference/site-keys.md explains each key. */
#pragma once

#include "common/base/buffer.h"
#include "common/base/words.h"

/* The query parameters of a signed URL. They are no part of its key. */
#define RULE_EXPIRES "expires"
#define RULE_SIGNATURE "signature"

struct rule {
    char *prefix;        /* NULL in the site's own */
    int64_t default_ttl; /* the lifetime of a reply that states none; 0: guess from its age */
    int64_t force_ttl;   /* the lifetime whatever the reply states; 0: none */
    int64_t stale_if_unreachable;
    bool bypass;
    bool redirect_https;
    bool compress;
    bool slices;
    struct words bypass_cookies;
    struct words query_include; /* empty: all */
    struct words query_exclude;
    struct words add_headers;
    struct words signing_keys;
};

/* Whether query_include or query_exclude keeps this parameter out of the key. */
bool rule_leaves_out(const struct rule *rule, struct span name);

/* Appends the target with those of its query's parameters that count. */
void rule_write_target(const struct rule *rule, struct span target, struct buffer *out);

/* Whether the two give every target the same key. */
bool rule_same_keys(const struct rule *a, const struct rule *b);

enum rule_reading {
    RULE_STRICTLY, /* only a slash that was typed is one */
    RULE_LOOSELY,  /* any run of slashes and backslashes, escaped or not, is one slash */
};

/* Appends a path with its escapes decoded. */
void rule_decode_path(struct span path, enum rule_reading reading, struct buffer *out);

/* Removes the "." and ".." segments of a decoded path, and says whether it had any. */
bool rule_resolve_dots(struct buffer *path);

void rule_free(struct rule *rule);
