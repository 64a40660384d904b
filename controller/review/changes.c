#include "controller/review/changes.h"

#include <assert.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/site/wording.h"

static const struct {
    const char *name;
    const char *title;
} kinds[CHANGE_KIND_COUNT + 1] = {
    [CHANGE_PUBLIC] = {"public", "Becomes public"},
    [CHANGE_ACCESS] = {"access", "Protected in another way"},
    [CHANGE_REFUSED] = {"refused", "Newly refused"},
    [CHANGE_ANSWER] = {"answer", "Redirects and fixed responses"},
    [CHANGE_SERVED] = {"served", "Served by another site, or by none"},
    [CHANGE_POOL] = {"pool", "Pools"},
    [CHANGE_TARGET] = {"target", "Targets at the origin"},
    [CHANGE_KEY] = {"key", "Cache keys"},
    [CHANGE_CACHING] = {"caching", "TTLs and caching"},
    [CHANGE_OTHER] = {"other", "Headers and other keys"},
};

const char *change_kind_name(size_t kind)
{
    return kinds[kind].name;
}

const char *change_kind_title(size_t kind)
{
    return kinds[kind].title;
}

struct comparison {
    const struct treatment *present;
    const struct treatment *proposed;
    json_t *changes;
};

/* ---- One side in words ---- */

struct side {
    struct buffer does;
    struct buffer by;
};

static void add_words(struct buffer *text, const char *separator, const char *words)
{
    if (*words && strcmp(buffer_span(text).data, words) != 0)
        buffer_format(text, "%s%s", text->length ? separator : "", words);
}

static void add_setting(struct side *side, const struct treatment *treatment, const char *key)
{
    json_t *setting = treatment_setting(treatment, key);
    const json_t *values = json_object_get(setting, "values");
    for (size_t i = 0; i == 0 || i < json_array_size(values); i++) {
        buffer_append_text(&side->does, side->does.length ? "; " : "");
        wording_action(&side->does, key, json_array_get(values, i));
    }
    add_words(&side->by, ", ", field_text(setting, "by"));
    json_decref(setting);
}

static struct side saying(const char *words)
{
    struct side side = {0};
    buffer_append_text(&side.does, words);
    return side;
}

static struct side of_key(const struct treatment *treatment, const char *key)
{
    if (!treatment->listed)
        return saying("no site has the host, so it gets 421");
    struct side side = {0};
    add_setting(&side, treatment, key);
    return side;
}

static struct side of_fate(const struct treatment *treatment)
{
    if (treatment->fate == FATE_UNSERVED || treatment->fate == FATE_DENIED)
        return of_key(treatment, "deny");
    if (treatment->fate == FATE_AMBIGUOUS)
        return saying("refuses with 400, since the rules cannot judge the path for certain");
    struct side side = {0};
    if (treatment->credentials & CREDENTIAL_SIGNATURE)
        add_setting(&side, treatment, "signing_keys");
    if (treatment->credentials & CREDENTIAL_PASSWORD)
        add_setting(&side, treatment, "basic_auth");
    if (treatment->fate == FATE_ANSWERED)
        add_setting(&side, treatment, "respond");
    if (treatment->fate == FATE_REDIRECTED) {
        add_setting(&side, treatment, "redirect");
        buffer_format(&side.does, " with %d", (int)treatment->plan.rule->redirect_status);
    }
    return side.does.length ? side : saying("serves it to anyone");
}

static const json_t *pool_definition(const struct treatment *treatment)
{
    const char *name = treatment->plan.pool->name;
    const json_t *keys = treatment->listed->keys;
    return name ? json_object_get(json_object_get(keys, "pools"), name) : keys;
}

static struct side of_pool(const struct treatment *treatment)
{
    struct side side = of_key(treatment, "pool");
    if (!treatment->listed)
        return side;
    buffer_append_text(&side.does, ": ");
    wording_pool(&side.does, pool_definition(treatment));
    if (plan_preserves_host(&treatment->plan, &treatment->listed->site))
        buffer_append_text(&side.does, "; under the client's host");
    return side;
}

static struct side of_site(const struct treatment *treatment)
{
    if (!treatment->listed)
        return of_fate(treatment);
    struct side side = saying("the host belongs to the site ");
    buffer_append_text(&side.does, treatment->listed->site.name);
    return side;
}

static struct side of_limit(const struct treatment *treatment)
{
    struct side side = saying(treatment->is_limited ? "refuses with 429" : "lets it pass");
    add_setting(&side, treatment, "rate_limit");
    return side;
}

static struct side of_caching(const struct treatment *treatment)
{
    return treatment->plan.is_ambiguous && !treatment->plan.rule->bypass
               ? saying("bypasses the cache, since the path is ambiguous")
               : of_key(treatment, "bypass");
}

/* ---- Recording a change ---- */

static json_t *take_side(struct side *side)
{
    json_t *json = json_pack("{ss ss*}", "does", side->does.data, "by",
                             side->by.length ? side->by.data : NULL);
    buffer_free(&side->does);
    buffer_free(&side->by);
    return json;
}

static void add(struct comparison *comparison, enum change_kind kind, struct side present,
                struct side proposed)
{
    const struct listed_site *listed = comparison->proposed->listed;
    listed = listed ? listed : comparison->present->listed;
    assert(listed);
    if (span_equal(buffer_span(&present.does), buffer_span(&proposed.does)))
        buffer_append_text(&proposed.does, ", with other values");
    json_array_append_new(comparison->changes,
                          json_pack("{ss ss so so}", "kind", kinds[kind].name, "site",
                                    listed->site.name, "present", take_side(&present), "proposed",
                                    take_side(&proposed)));
}

static void add_by(struct comparison *comparison, enum change_kind kind,
                   struct side (*describe)(const struct treatment *treatment))
{
    add(comparison, kind, describe(comparison->present), describe(comparison->proposed));
}

static void add_key(struct comparison *comparison, enum change_kind kind, const char *key)
{
    add(comparison, kind, of_key(comparison->present, key), of_key(comparison->proposed, key));
}

/* Where there was no site, only what a path or a rule sets is worth telling. */
static bool differs(const struct comparison *comparison, const char *key)
{
    json_t *present = treatment_setting(comparison->present, key);
    json_t *proposed = treatment_setting(comparison->proposed, key);
    bool differ = comparison->present->listed ? !json_equal(json_object_get(present, "values"),
                                                            json_object_get(proposed, "values"))
                                              : *field_text(proposed, "by") != '\0';
    json_decref(present);
    json_decref(proposed);
    return differ;
}

#define KEYS(...) ((const char *const[]){__VA_ARGS__, NULL})

/* Returns whether any of them differs. */
static bool compare_keys(struct comparison *comparison, enum change_kind kind,
                         const char *const *keys)
{
    size_t before = json_array_size(comparison->changes);
    for (; *keys; keys++)
        if (differs(comparison, *keys))
            add_key(comparison, kind, *keys);
    return json_array_size(comparison->changes) > before;
}

/* ---- Who gets it ---- */

/* The status with which it is refused whoever asks, or 0. A fixed 4xx is as good as `deny`. */
static int64_t refusal_of(const struct treatment *treatment)
{
    if (treatment->fate == FATE_DENIED)
        return treatment->plan.rule->deny;
    if (treatment->fate == FATE_ANSWERED && treatment->plan.rule->respond.status / 100 == 4)
        return treatment->plan.rule->respond.status;
    return treatment->fate == FATE_AMBIGUOUS ? 400 : 0;
}

/* At least one of the two is refused. */
static void compare_refusals(struct comparison *comparison)
{
    const struct treatment *present = comparison->present;
    const struct treatment *proposed = comparison->proposed;
    if (!refusal_of(present))
        add_by(comparison, CHANGE_REFUSED, of_fate);
    else if (!refusal_of(proposed) && proposed->credentials)
        add_by(comparison, CHANGE_ACCESS, of_fate);
    else if (proposed->fate == FATE_FETCHED)
        add_by(comparison, CHANGE_PUBLIC, of_fate);
    else if (present->fate != proposed->fate || refusal_of(present) != refusal_of(proposed) ||
             (proposed->fate == FATE_ANSWERED && differs(comparison, "respond")))
        add_by(comparison, CHANGE_ANSWER, of_fate);
}

static void compare_credentials(struct comparison *comparison)
{
    const struct treatment *proposed = comparison->proposed;
    unsigned before = comparison->present->credentials;
    unsigned after = proposed->credentials;
    if (before && !after &&
        (proposed->fate == FATE_FETCHED || proposed->fate == comparison->present->fate))
        add_by(comparison, CHANGE_PUBLIC, of_fate);
    if (after && before & ~after)
        add_by(comparison, CHANGE_ACCESS, of_fate);
    if (after & ~before)
        add_by(comparison, CHANGE_REFUSED, of_fate);
    if (before & after & CREDENTIAL_SIGNATURE)
        compare_keys(comparison, CHANGE_ACCESS, KEYS("signing_keys"));
    if (before & after & CREDENTIAL_PASSWORD)
        compare_keys(comparison, CHANGE_ACCESS, KEYS("basic_auth"));
}

static void compare_limits(struct comparison *comparison)
{
    if (comparison->proposed->is_limited && !comparison->present->is_limited)
        add_by(comparison, CHANGE_REFUSED, of_limit);
    if (comparison->present->is_limited && !comparison->proposed->is_limited)
        add_by(comparison, CHANGE_ACCESS, of_limit);
    compare_keys(comparison, CHANGE_ACCESS, KEYS("rate_limit"));
}

/* ---- What it gets ---- */

static bool same_targets(const struct comparison *comparison)
{
    return span_equal(buffer_span(&comparison->present->target),
                      buffer_span(&comparison->proposed->target));
}

static void compare_answers(struct comparison *comparison)
{
    enum fate fate = comparison->proposed->fate;
    if (comparison->present->fate != fate || !same_targets(comparison) ||
        differs(comparison, fate == FATE_ANSWERED ? "respond" : "redirect_status"))
        add_by(comparison, CHANGE_ANSWER, of_fate);
}

static bool same_pools(const struct treatment *a, const struct treatment *b)
{
    if (!a->listed || a->plan.pool->variant_hash != b->plan.pool->variant_hash ||
        plan_preserves_host(&a->plan, &a->listed->site) !=
            plan_preserves_host(&b->plan, &b->listed->site))
        return false;
    for (const struct site_key *key = origin_pool_keys; key->name; key++) {
        const json_t *one = json_object_get(pool_definition(a), key->name);
        const json_t *other = json_object_get(pool_definition(b), key->name);
        if (key->shape == SHAPE_OBJECT) { /* s3, whose keys may be stand-ins */
            one = json_object_get(one, "region");
            other = json_object_get(other, "region");
        }
        if (!json_equal(one, other) && !(wording_is_off(one) && wording_is_off(other)))
            return false;
    }
    return true;
}

static void compare_fetches(struct comparison *comparison)
{
    const struct treatment *proposed = comparison->proposed;
    if (!same_pools(comparison->present, proposed))
        add_by(comparison, CHANGE_POOL, of_pool);
    if (!same_targets(comparison) &&
        !compare_keys(comparison, CHANGE_TARGET, KEYS("rewrite", "index")) &&
        comparison->present->listed)
        add_key(comparison, CHANGE_TARGET, "rewrite");
    compare_keys(comparison, CHANGE_TARGET, KEYS("fallback"));
    compare_keys(
        comparison, CHANGE_OTHER,
        KEYS("request_headers", "error_pages", "compress", "compress_uncached", "max_upload"));
}

/* ---- The cache ---- */

/* Whether `after` lacks one of the names, or patterns for names, that `before` has. */
static bool drops(const struct words *before, const struct words *after, bool is_of_headers)
{
    for (size_t i = 0; i < before->count; i++) {
        bool is_kept = !is_of_headers && words_match(after, span_of(before->items[i]));
        for (size_t j = 0; is_of_headers && j < after->count; j++)
            is_kept |= header_names_are_same(span_of(before->items[i]), span_of(after->items[j]));
        if (!is_kept)
            return true;
    }
    return false;
}

/* Requests that had copies of their own, or none, may come to share one. */
static void compare_sharing(struct comparison *comparison)
{
    const struct rule *none = &(struct rule){0};
    const struct rule *before = comparison->present->listed ? comparison->present->plan.rule : none;
    const struct rule *after = comparison->proposed->plan.rule;
    bool shares_cookies = drops(&before->bypass_cookies, &after->bypass_cookies, false);
    bool merges_copies = drops(&before->cache_key.cookies, &after->cache_key.cookies, false) ||
                         drops(&before->cache_key.headers, &after->cache_key.headers, true);
    bool stores_cookies = before != none && after->set_cookie == 1 + COOKIES_STORE;
    compare_keys(comparison, shares_cookies ? CHANGE_PUBLIC : CHANGE_CACHING,
                 KEYS("bypass_cookies"));
    compare_keys(comparison, merges_copies ? CHANGE_PUBLIC : CHANGE_KEY, KEYS("cache_key"));
    bool sends_cookies = before->strip_cookies && !after->strip_cookies;
    compare_keys(comparison, sends_cookies ? CHANGE_PUBLIC : CHANGE_CACHING, KEYS("strip_cookies"));
    compare_keys(comparison, stores_cookies ? CHANGE_PUBLIC : CHANGE_CACHING, KEYS("set_cookie"));
}

static void compare_caching(struct comparison *comparison)
{
    const struct treatment *present = comparison->present;
    const struct treatment *proposed = comparison->proposed;
    if (!present->listed)
        compare_keys(comparison, CHANGE_CACHING, KEYS("bypass"));
    else if (present->is_cacheable != proposed->is_cacheable)
        add_by(comparison, present->plan.rule->bypass ? CHANGE_PUBLIC : CHANGE_CACHING, of_caching);
    if (!proposed->is_cacheable)
        return;
    if (present->is_cacheable || !present->listed)
        compare_sharing(comparison);
    if (!span_equal(buffer_span(&present->key), buffer_span(&proposed->key)))
        compare_keys(comparison, CHANGE_KEY, KEYS("query_include", "query_exclude"));
    compare_keys(comparison, CHANGE_CACHING,
                 KEYS("default_ttl", "force_ttl", "status_ttl", "stale_if_unreachable",
                      "stale_if_error", "stale_while_revalidate", "ignore_client_no_cache",
                      "slices", "push"));
}

/* ---- The whole ---- */

static void compare_served(struct comparison *comparison)
{
    const struct treatment *present = comparison->present;
    const struct treatment *proposed = comparison->proposed;
    if (present->is_upgraded != proposed->is_upgraded)
        add(comparison, CHANGE_ANSWER,
            saying(present->is_upgraded ? "redirects HTTP to HTTPS" : "allows plain HTTP"),
            saying(proposed->is_upgraded ? "redirects HTTP to HTTPS" : "allows plain HTTP"));
    if (refusal_of(present) || refusal_of(proposed)) {
        compare_refusals(comparison);
        return;
    }
    compare_credentials(comparison);
    compare_limits(comparison);
    compare_keys(comparison, CHANGE_OTHER, KEYS("add_headers", "cors"));
    if (proposed->fate == FATE_FETCHED && (present->fate == FATE_FETCHED || !present->listed)) {
        compare_fetches(comparison);
        compare_caching(comparison);
    } else {
        compare_answers(comparison);
    }
}

/* A rewrite can lead past the rule that protects the path to which it leads. */
static void compare_reached(struct comparison *comparison, const struct treatment *reached)
{
    const char *pool = reached->plan.pool->name;
    const char *chosen = comparison->proposed->plan.pool->name;
    bool is_protected =
        reached->credentials || (refusal_of(reached) && reached->fate != FATE_AMBIGUOUS);
    if (!is_protected || strcmp(pool ? pool : "", chosen ? chosen : "") != 0)
        return;
    struct side present = of_fate(reached);
    struct side proposed = saying("serves that path to anyone");
    buffer_append_text(&present.does, ", at the path that the proposed site fetches");
    add_setting(&proposed, comparison->proposed,
                comparison->proposed->plan.rule->rewrite.text ? "rewrite" : "index");
    add(comparison, CHANGE_PUBLIC, present, proposed);
}

json_t *changes_list(const struct treatment *present, const struct treatment *proposed,
                     const struct treatment *reached)
{
    struct comparison comparison = {present, proposed, json_array()};
    if (!present->listed || !proposed->listed ||
        strcmp(present->listed->site.name, proposed->listed->site.name) != 0)
        add_by(&comparison, CHANGE_SERVED, of_site);
    if (proposed->listed)
        compare_served(&comparison);
    if (reached->listed)
        compare_reached(&comparison, reached);
    return comparison.changes;
}
