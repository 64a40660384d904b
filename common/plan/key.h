/*
 * The cache key: the one function behind look-ups, pushes and peers. An object is named by its
 * site and its target as the client typed it, less the query parameters that the site leaves out,
 * and also by the host if the site has preserve_host.
 * The text and the hash are stored on disk and sent to peers, so neither may change.
 */
#pragma once

#include "common/match/target.h"
#include "common/plan/push_request.h"

struct key {
    struct buffer text; /* "SITE HOST TARGET"; HOST is empty unless it counts */
    uint64_t hash;      /* XXH3 of the text. It finds; only the text proves a match. */
};

/*
 * `key` is zeroed or was made before. `host` is in lower case, with any port but the default.
 * `rule` is that of the request's plan, or NULL for a target that a key has given already.
 */
void key_make_by_rule(struct key *key, const struct site *site, const struct rule *rule,
                      struct span host, struct span target);

/* The same, by the plan of a request with nothing special. */
void key_make(struct key *key, const struct site *site, struct span host, struct span target);

/* Puts a key together again from the three parts of its text. */
void key_assemble(struct key *key, const char *site, struct span host, struct span target);

/* The key of a pushed or listed object, which stands under push_host. */
void key_make_pushed(struct key *key, const struct site *site, struct span path);

/*
 * Adds each target under which any request for this one may find a copy, with that of key_make
 * first. A purge must cover them all.
 */
void key_list_targets(const struct site *site, struct span target, struct words *targets);

/* Adds all of the site's fallbacks, any of which a path below a purged prefix may be showing. */
void key_list_fallbacks(const struct site *site, struct words *targets);

struct span key_site(const struct key *key);

/* What the origin's request is made from, so that nothing outside the key can shape a reply. */
struct span key_target(const struct key *key);

/* Whether two definitions of a site are sure to give each pushed object the same key and variant.
 */
bool key_same_for(const struct site *a, const struct site *b);

void key_copy(struct key *copy, const struct key *key);
void key_free(struct key *key);
