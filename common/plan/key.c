#include "common/plan/key.h"

#include <xxhash.h>

#include "common/base/memory.h"
#include "common/match/path_readings.h"

void key_make(struct key *key, const struct site *site, struct span host, struct span target)
{
    struct plan plan = {0};
    if (plan_is_always_plain(site))
        plan_make_plain(&plan, site);
    else
        push_plan(&plan, site, target, true);
    key_make_by_rule(key, site, plan.rule, host, target);
    plan_free(&plan);
}

static void begin_text(struct key *key, const char *site, struct span host)
{
    buffer_clear(&key->text);
    buffer_append_text(&key->text, site);
    buffer_append_text(&key->text, " ");
    buffer_append_span(&key->text, host);
    buffer_append_text(&key->text, " ");
}

void key_make_by_rule(struct key *key, const struct site *site, const struct rule *rule,
                      struct span host, struct span target)
{
    begin_text(key, site->name, site->preserve_host ? host : SPAN(""));
    if (rule)
        rule_write_target(rule, target, &key->text);
    else
        buffer_append_span(&key->text, target);
    key->hash = XXH3_64bits(key->text.data, key->text.length);
}

void key_assemble(struct key *key, const char *site, struct span host, struct span target)
{
    begin_text(key, site, host);
    buffer_append_span(&key->text, target);
    key->hash = XXH3_64bits(key->text.data, key->text.length);
}

struct span key_site(const struct key *key)
{
    struct span rest = buffer_span(&key->text);
    return span_cut(&rest, ' ');
}

struct span key_target(const struct key *key)
{
    struct span rest = buffer_span(&key->text);
    span_cut(&rest, ' ');
    span_cut(&rest, ' ');
    return rest;
}

bool key_same_for(const struct site *a, const struct site *b)
{
    if (a->needs_planning || b->needs_planning)
        return json_equal(a->definition, b->definition);
    bool same = a->preserve_host == b->preserve_host && a->path_count == b->path_count &&
                (!a->preserve_host || span_equal(push_host(a), push_host(b))) &&
                rule_same_keys(&a->rule, &b->rule);
    for (size_t i = 0; same && i < a->path_count; i++)
        same = rule_same_keys(&a->path_rules[i], &b->path_rules[i]);
    return same;
}

static void add_once(struct words *targets, const char *target)
{
    for (size_t i = 0; i < targets->count; i++)
        if (strcmp(targets->items[i], target) == 0)
            return;
    words_add(targets, target);
}

/* The lists that one of the query's filters may have: the plain request's, none, and each other. */
struct choices {
    struct words items[2 + SITE_MAX_CONDITIONAL_KEYS + 1];
    size_t count;
};

static void offer(struct choices *choices, struct words words)
{
    for (size_t i = 0; i < choices->count; i++)
        if (words_equal(&choices->items[i], &words))
            return;
    if (choices->count < COUNT_OF(choices->items))
        choices->items[choices->count++] = words;
}

struct filters {
    struct choices included;
    struct choices excluded;
    struct choices signing_keys;
};

static void offer_all(struct filters *filters, const struct rule *rule)
{
    offer(&filters->included, rule->query_include);
    offer(&filters->excluded, rule->query_exclude);
    if (filters->signing_keys.count < 2 &&
        (!filters->signing_keys.count ||
         !filters->signing_keys.items[0].count != !rule->signing_keys.count))
        offer(&filters->signing_keys, rule->signing_keys);
}

static void add_filtered(struct words *targets, const struct filters *filters, struct span target)
{
    struct buffer text = {0};
    for (size_t i = 0; i < filters->included.count; i++) {
        for (size_t j = 0; j < filters->excluded.count; j++) {
            for (size_t k = 0; k < filters->signing_keys.count; k++) {
                struct rule rule = {.query_include = filters->included.items[i],
                                    .query_exclude = filters->excluded.items[j],
                                    .signing_keys = filters->signing_keys.items[k]};
                buffer_clear(&text);
                rule_write_target(&rule, target, &text);
                add_once(targets, buffer_span(&text).data);
            }
        }
    }
    buffer_free(&text);
}

/* Whether some request for this path could match the rule, though the plain one need not. */
static bool may_match(const struct named_rule *rule, struct span path)
{
    return rule->is_conditional &&
           condition_judge_path(&rule->condition, path, rule->leniency) != EXPRESSION_FAILS;
}

static void add_fallback(struct words *targets, const struct rule *rule)
{
    if (rule->fallback)
        add_once(targets, rule->fallback);
}

void key_list_fallbacks(const struct site *site, struct words *targets)
{
    add_fallback(targets, &site->rule);
    for (size_t i = 0; i < site->path_count; i++)
        add_fallback(targets, &site->path_keys[i]);
    for (size_t i = 0; i < site->rule_count; i++)
        add_fallback(targets, &site->rules[i].keys);
}

void key_list_targets(const struct site *site, struct span target, struct words *targets)
{
    struct plan plain = {0};
    struct plan by_path = {0};
    struct request_facts facts = push_plan(&plain, site, target, true);
    plan_make(&by_path, site, &facts, PLAN_BY_PATH);
    struct buffer path = {0};
    path_read_loosely(facts_path(&facts), &path);
    struct filters filters = {0};
    offer_all(&filters, plain.rule);
    offer_all(&filters, by_path.rule);
    for (size_t i = 0; i < site->rule_count; i++)
        if (site->rules[i].traits & TRAIT_KEY && may_match(&site->rules[i], buffer_span(&path)))
            offer_all(&filters, &site->rules[i].keys);
    add_filtered(targets, &filters, target);
    add_fallback(targets, plain.rule);
    add_fallback(targets, by_path.rule);
    for (size_t i = 0; i < site->rule_count; i++)
        if (site->rules[i].keys.fallback && may_match(&site->rules[i], buffer_span(&path)))
            add_fallback(targets, &site->rules[i].keys);
    buffer_free(&path);
    plan_free(&by_path);
    plan_free(&plain);
}

void key_make_pushed(struct key *key, const struct site *site, struct span path)
{
    key_make(key, site, push_host(site), path);
}

void key_copy(struct key *copy, const struct key *key)
{
    *copy = (struct key){.hash = key->hash};
    buffer_reserve(&copy->text, key->text.length);
    buffer_append_span(&copy->text, buffer_span(&key->text));
}

void key_free(struct key *key)
{
    buffer_free(&key->text);
}
