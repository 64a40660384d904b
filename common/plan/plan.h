/*
 * What a site's keys, paths and rules make of one request. Look-ups, fills, the shield, pushes,
 * purges, `explain` and the controller's own requests all go by this one function.
 */
#pragma once

#include "common/site/site.h"

enum plan_mode {
    PLAN_CLIENT,
    PLAN_ADMITTED, /* access is decided already, or no client asks: only a path can get an answer */
    PLAN_FALLBACK, /* the same, for the rule's `fallback` in place of the request's own target */
    PLAN_BY_PATH,  /* without the rules that look at more than the path */
};

/* All but its variant points into the site, and lasts no longer. A zeroed one may be freed. */
struct plan {
    const struct rule *rule; /* every key, as it holds for this request */
    const struct origin_pool *pool;

    /*
     * All that shapes the stored reply and is not in the cache key, as one line of ASCII. Empty if
     * there is nothing. It is stored on disk and sent to peers, so its form may not change.
     */
    struct buffer variant;
    uint64_t variant_id; /* its hash, which only finds candidates; 0 if it is empty */

    bool is_ambiguous; /* origins could read the path as one with other keys, so it is not cached */
    bool is_fallback;
    const char *fault;                  /* why the request must get 400, as a sentence; or NULL */
    const struct named_rule *exhausted; /* the rule whose path_regex gave up, if that is why */

    struct plan_matches *matches; /* NULL if no rule matched */
};

/* Whether every request gets the site's own keys and origins, and no variant. */
static inline bool plan_is_always_plain(const struct site *site)
{
    return !site->needs_planning && !site->path_count;
}

static inline void plan_make_plain(struct plan *plan, const struct site *site)
{
    plan->rule = &site->rule;
    plan->pool = &site->pool;
}

/* Into a zeroed plan. */
void plan_make(struct plan *plan, const struct site *site, const struct request_facts *facts,
               enum plan_mode mode);

void plan_free_parts(struct plan *plan);

static inline void plan_free(struct plan *plan)
{
    if (plan->matches || plan->variant.data)
        plan_free_parts(plan);
}

/* Replaces the variant by one that a peer's plan has. */
void plan_set_variant(struct plan *plan, struct span variant);

/* Whether the site's rule at that index applies. */
bool plan_has_matched(const struct plan *plan, size_t index);

/* The last rule that applies, which is the one that answered if any did. NULL if none applies. */
const struct named_rule *plan_last_rule(const struct plan *plan, const struct site *site);

/* Whether only some origins would read the request as a match, so that the rule lifted nothing. */
bool plan_has_matched_in_doubt(const struct plan *plan, size_t index);

/*
 * Appends what an origin of the plan's pool is asked for: its path, and the facts' target after
 * rewrite, fallback and index. `origin` may be NULL, for the target alone.
 */
void plan_write_target(const struct plan *plan, const struct request_facts *facts,
                       const struct origin *origin, struct buffer *out);

/* Appends a line "Name: value\r\n" for each of the request_headers that has a value. */
void plan_write_request_headers(const struct plan *plan, const struct request_facts *facts,
                                struct buffer *out);

/* Whether the request_headers replace or remove the client's header of this name. */
bool plan_sets_request_header(const struct plan *plan, struct span name);

/* Whether they give this header the client's address, so that no reply can vary by it. */
bool plan_sends_client_in(const struct plan *plan, struct span name);

/* Whether the pool is asked under the client's host. */
bool plan_preserves_host(const struct plan *plan, const struct site *site);

/* Whether the origin's status means that it has no such object, and the fallback is served. */
bool plan_falls_back(const struct plan *plan, int status);
