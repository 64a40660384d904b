/*
 * The cache key: the one function behind look-ups, pushes and peers. An object is named by its
 * site and its target as the client typed it, less the query parameters that the site leaves out,
 * and also by the host if the site has preserve_host.
 * The text and the hash are stored on disk and sent to peers, so neither may change.
 */
#pragma once

#include "common/base/buffer.h"
#include "common/site/site.h"

enum {
    KEY_MAX_PATH = 16384
};

struct key {
    struct buffer text; /* "SITE HOST TARGET"; HOST is empty unless it counts */
    uint64_t hash;      /* XXH3 of the text. It finds; only the text proves a match. */
};

/* `key` is zeroed or was made before. `host` is in lower case, with any port but the default. */
void key_make(struct key *key, const struct site *site, struct span host, struct span target);

/* The same, for a caller that has the target's site_rule already. */
void key_make_by_rule(struct key *key, const struct site *site, const struct rule *rule,
                      struct span host, struct span target);

/* The key of a pushed or listed object, which stands under key_pushed_host. */
void key_make_pushed(struct key *key, const struct site *site, struct span path);
struct span key_pushed_host(const struct site *site);

struct span key_site(const struct key *key);

/* What the origin is asked for, so that nothing outside the key can shape a stored reply. */
struct span key_target(const struct key *key);

/* Whether two definitions of a site give each pushed object the same key. */
bool key_same_for(const struct site *a, const struct site *b);

void key_copy(struct key *copy, const struct key *key);
void key_free(struct key *key);

/* Whether an operator's path can be a request target: a slash first, no space or control. */
bool key_check_path(struct span path, struct error *error);
