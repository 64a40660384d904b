#include "common/plan/plan_wording.h"

#include "common/match/path_readings.h"
#include "common/site/wording.h"

/* ---- Rules ---- */

/* The later rule that takes the place of this one's key, or NULL. */
static const struct named_rule *find_overrider(const struct plan *plan, const struct site *site,
                                               const json_t *definitions, size_t index,
                                               const struct site_key *key)
{
    const struct named_rule *found = NULL;
    for (size_t i = index + 1; i < site->rule_count; i++) {
        const json_t *value = json_object_get(json_array_get(definitions, i), key->name);
        if (value && plan_has_matched(plan, i) && !plan_has_matched_in_doubt(plan, i) &&
            (!(key->traits & (TRAIT_ADDS | TRAIT_STACKS)) || wording_is_off(value)))
            found = &site->rules[i];
    }
    return found;
}

static json_t *list_actions(const struct plan *plan, const struct site *site,
                            const json_t *definitions, size_t index)
{
    json_t *actions = json_array();
    struct buffer text = {0};
    for (uint64_t rest = site->rules[index].keys.given; rest; rest &= rest - 1) {
        const struct site_key *key = &rule_keys[__builtin_ctzll(rest)];
        const struct named_rule *overrider = find_overrider(plan, site, definitions, index, key);
        buffer_clear(&text);
        wording_action(&text, key->name,
                       json_object_get(json_array_get(definitions, index), key->name));
        if (overrider)
            buffer_format(&text, " (overridden by rule %s)", overrider->name);
        json_array_append_new(actions, json_string(text.data));
    }
    if (plan_has_matched_in_doubt(plan, index))
        json_array_append_new(actions,
                              json_string("but only some origins would read the request as a "
                                          "match, so only its restrictions are sure to apply"));
    buffer_free(&text);
    return actions;
}

json_t *plan_list_rules(const struct plan *plan, const struct site *site)
{
    json_t *definitions = wording_list_rules(site->definition);
    json_t *rules = json_array();
    for (size_t i = 0; i < site->rule_count; i++)
        if (plan_has_matched(plan, i))
            json_array_append_new(rules, json_pack("{ss so}", "name", site->rules[i].name, "did",
                                                   list_actions(plan, site, definitions, i)));
    json_decref(definitions);
    return rules;
}

/* ---- The variant ---- */

static void add_part(struct buffer *parts, const char *what, const char *name)
{
    buffer_format(parts, "%s%s%s", parts->length ? ", " : "", what, name);
}

/* Returns the variables that count. */
static unsigned add_fetch(struct buffer *parts, const struct plan *plan,
                          const struct request_facts *facts)
{
    const struct rule *rule = plan->rule;
    unsigned variables = rule->rewrite.variables;
    struct span path = facts_path(facts);
    if (plan->pool->variant_hash)
        add_part(parts, "the pool ", plan->pool->name ? plan->pool->name : POOL_DEFAULT);
    if (rule->rewrite.text)
        add_part(parts, "the rewrite", "");
    if (rule->index && (rule->rewrite.text || (path.length && path.data[path.length - 1] == '/')))
        add_part(parts, "the index page", "");
    for (size_t i = 0; i < rule->request_headers.count; i++) {
        if (rule_header_is_overridden(&rule->request_headers, i))
            continue;
        add_part(parts, "the origin's request header ", rule->request_headers.items[i].name);
        variables |= rule->request_headers.items[i].value.variables & ~VARIABLE_CLIENT;
    }
    return variables;
}

static void add_request(struct buffer *parts, const struct cache_key *key, unsigned variables,
                        const struct request_facts *facts)
{
    if (key->host || variables & VARIABLE_HOST)
        add_part(parts, "the host", "");
    if (key->country || variables & VARIABLE_COUNTRY)
        add_part(parts, "the country ", facts_country(facts));
    if (variables & VARIABLE_CLIENT)
        add_part(parts, "the client's address", "");
    if (key->scheme)
        add_part(parts, "the scheme ", facts->is_secure ? "https" : "http");
    for (size_t i = 0; i < key->headers.count; i++)
        add_part(parts, "the header ", key->headers.items[i]);
    for (size_t i = 0; i < key->cookies.count; i++)
        add_part(parts, "the cookie ", key->cookies.items[i]);
}

void plan_describe_variant(struct buffer *out, const struct plan *plan, const struct site *site,
                           const struct request_facts *facts)
{
    if (!plan->variant.length)
        return;
    struct buffer parts = {0};
    add_request(&parts, &plan->rule->cache_key, add_fetch(&parts, plan, facts), facts);
    for (size_t i = 0; i < site->rule_count; i++)
        if (site->rules[i].is_conditional && site->rules[i].traits & TRAIT_STORAGE &&
            plan_has_matched(plan, i))
            add_part(&parts, "the caching keys of rule ", site->rules[i].name);
    buffer_append_span(out, buffer_span(&parts));
    buffer_free(&parts);
}

/* ---- Ambiguity ---- */

static bool splits(const struct condition *condition, enum path_leniency leniency,
                   const struct path_readings *readings)
{
    size_t matches = 0;
    for (size_t i = 0; i < readings->count; i++)
        matches +=
            condition_judge_path(condition, readings->items[i], leniency) == EXPRESSION_MATCHES;
    return matches && matches < readings->count;
}

static bool prefix_splits(const char *prefix, const struct path_readings *readings)
{
    size_t matches = 0;
    for (size_t i = 0; i < readings->count; i++)
        matches += span_starts_with_nocase(readings->items[i], span_of(prefix));
    return matches && matches < readings->count;
}

static void list_split(struct buffer *names, const struct site *site,
                       const struct request_facts *facts, const struct path_readings *readings)
{
    for (size_t i = 0; i < site->path_count; i++)
        if (prefix_splits(site->path_keys[i].prefix, readings))
            add_part(names, "the prefix ", site->path_keys[i].prefix);
    for (size_t i = 0; i < site->rule_count; i++) {
        const struct named_rule *rule = &site->rules[i];
        if (condition_holds(&rule->condition, facts, ANY_VALUE) &&
            (splits(&rule->condition, rule->leniency, readings) ||
             splits(&rule->exception, PATH_EXACTLY, readings)))
            add_part(names, "rule ", rule->name);
    }
}

void plan_describe_ambiguity(struct buffer *out, const struct plan *plan, const struct site *site,
                             const struct request_facts *facts)
{
    if (plan->exhausted)
        buffer_format(out, "The path_regex of rule %s reached its match limit.",
                      plan->exhausted->name);
    if (plan->exhausted || !plan->is_ambiguous)
        return;
    struct path_readings readings;
    path_readings_make(&readings, facts_path(facts));
    struct buffer names = {0};
    list_split(&names, site, facts, &readings);
    for (size_t i = 0; names.length && i < readings.count; i++) {
        buffer_append_text(out, i ? " or as " : "Origins could read the path as ");
        percent_encode(out, readings.items[i], "");
    }
    if (names.length)
        buffer_format(out, ". Only some of these match %s.", names.data);
    else if (readings.is_unreadable || !plan->rule->rewrite.text)
        buffer_append_text(out, "The path has dot segments or odd escapes, by which an origin "
                                "could reach what the site treats differently.");
    else
        buffer_append_text(out, "The rewrite would give the origin a path with dot segments.");
    buffer_free(&names);
    path_readings_free(&readings);
}
