/*
 * The variant of a plan. It is made of what the plan does and not of which rules made it, so
 * requests that reach the origin alike share a copy, and a change of a rule makes its copies miss.
 *
 * What the operator wrote is hashed. What a client chose stands in full, since a client could make
 * two hashes collide.
 */
#include "common/plan/plan_private.h"

#include <xxhash.h>

#define OF_URL (VARIABLE_PATH | VARIABLE_QUERY | VARIABLE_TARGET | VARIABLE_GROUP)

static uint64_t add_number(uint64_t hash, char kind, uint64_t number)
{
    unsigned char bytes[1 + sizeof number] = {(unsigned char)kind};
    for (size_t i = 0; i < sizeof number; i++)
        bytes[1 + i] = (unsigned char)(number >> 8 * i);
    return XXH3_64bits_withSeed(bytes, sizeof bytes, hash);
}

static uint64_t add_text(uint64_t hash, char kind, const char *text)
{
    return add_number(hash, kind, XXH3_64bits(text, strlen(text)));
}

static void write_hash(char digits[16], uint64_t hash)
{
    for (size_t i = 16; i-- > 0; hash >>= 4)
        digits[i] = "0123456789abcdef"[hash & 15];
}

static bool may_get_index(const struct plan *plan, const struct request_facts *facts)
{
    struct span path = facts_path(facts);
    return plan->rule->index && (plan->rule->rewrite.text || plan->is_fallback ||
                                 (path.length && path.data[path.length - 1] == '/'));
}

/* 0 if the origin is asked just as the cache key says. It adds to the variables that count. */
static uint64_t hash_fetch(const struct plan *plan, const struct request_facts *facts,
                           unsigned *variables)
{
    const struct rule *rule = plan->rule;
    uint64_t hash = plan->pool->variant_hash;
    if (rule->rewrite.text && !plan->is_fallback) {
        hash = add_number(hash, 'r', rule->rewrite.hash);
        *variables |= rule->rewrite.variables;
    }
    if (may_get_index(plan, facts))
        hash = add_text(hash, 'i', rule->index);
    if (rule->strip_cookies)
        hash = add_number(hash, 'c', 0);
    for (size_t i = 0; i < rule->request_headers.count; i++) {
        const struct header_edit *edit = &rule->request_headers.items[i];
        if (rule_header_is_overridden(&rule->request_headers, i))
            continue;
        hash = add_number(add_text(hash, 'n', edit->name), 'v', edit->value.hash);
        *variables |= edit->value.variables & ~VARIABLE_CLIENT;
    }
    return hash;
}

/* One client's request must not choose for how long, or with which cookies, others get a reply. */
static uint64_t hash_storage(const struct plan *plan, uint64_t hash)
{
    if (plan->matches && plan->matches->conditional_names)
        hash = add_number(hash, 's', plan->matches->conditional_names);
    if (!plan->is_fallback)
        return hash;
    hash = add_text(hash, 'f', plan->rule->prefix ? plan->rule->prefix : "");
    return add_number(hash, 'm', plan->matches ? plan->matches->storage_names : 0);
}

static void write_value(struct buffer *out, const char *label, struct span value)
{
    buffer_append_text(out, label);
    percent_encode(out, value, "%;=,\"");
}

static void write_variables(struct buffer *out, unsigned variables, const struct plan *plan,
                            const struct request_facts *facts)
{
    if (variables & VARIABLE_HOST)
        write_value(out, ";host=", facts->host);
    if (variables & VARIABLE_COUNTRY)
        write_value(out, ";country=", span_of(facts_country(facts)));
    if (variables & VARIABLE_CLIENT && facts->client) {
        struct address_text client = address_format_host(facts->client);
        write_value(out, ";client=", span_of(client.text));
    }
    if (variables & OF_URL && plan->is_fallback) /* whose key is not the client's URL */
        write_value(out, ";target=", facts->target);
}

static void write_cache_key(struct buffer *out, const struct cache_key *key,
                            const struct request_facts *facts)
{
    if (key->scheme)
        buffer_append_text(out, facts->is_secure ? ";https" : ";http");
    for (size_t i = 0; i < key->headers.count; i++) {
        struct facts_cursor cursor = {.facts = facts};
        write_value(out, ";header=", span_of(key->headers.items[i]));
        for (struct span name, value;
             facts_next_field(&cursor, key->headers.items[i], &name, &value);)
            write_value(
                out, span_equal_nocase(name, span_of(key->headers.items[i])) ? "," : ",=", value);
    }
    for (size_t i = 0; i < key->cookies.count; i++) {
        struct facts_cursor cursor = {.facts = facts};
        write_value(out, ";cookie=", span_of(key->cookies.items[i]));
        for (struct span name, value; facts_next_cookie(&cursor, &name, &value);) {
            if (pattern_matches(key->cookies.items[i], name, CASE_MATTERS)) {
                write_value(out, ",", name);
                write_value(out, "=", value);
            }
        }
    }
}

static void identify(struct plan *plan)
{
    const struct buffer *variant = &plan->variant;
    plan->variant_id = variant->length ? XXH3_64bits(variant->data, variant->length) | 1 : 0;
}

void plan_make_variant(struct plan *plan, const struct request_facts *facts)
{
    const struct cache_key *key = &plan->rule->cache_key;
    unsigned variables = (key->host ? VARIABLE_HOST : 0) | (key->country ? VARIABLE_COUNTRY : 0);
    uint64_t hash = hash_storage(plan, hash_fetch(plan, facts, &variables));
    if (!hash && !variables && !key->scheme && !key->headers.count && !key->cookies.count)
        return;
    char digits[16];
    write_hash(digits, hash);
    buffer_append(&plan->variant, digits, sizeof digits);
    write_variables(&plan->variant, variables, plan, facts);
    write_cache_key(&plan->variant, key, facts);
    identify(plan);
}

void plan_set_variant(struct plan *plan, struct span variant)
{
    buffer_free(&plan->variant);
    if (variant.length)
        buffer_append_span(&plan->variant, variant);
    identify(plan);
}
