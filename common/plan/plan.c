/* Walks a site's paths and rules. */
#include "common/plan/plan_private.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/match/path_readings.h"

#define AMBIGUOUS "The path can be read in more than one way."

struct walk {
    struct plan *plan;
    const struct site *site;
    const struct request_facts *facts;
    enum plan_mode mode;
    struct path_readings readings;
};

static void note_doubt(struct walk *walk, bool decides_access)
{
    walk->plan->is_ambiguous = true;
    if (decides_access)
        walk->plan->fault = AMBIGUOUS;
}

static struct merged_rule *merged_rule_of(struct plan *plan)
{
    if (!plan->matches) {
        plan->matches = memory_allocate(sizeof *plan->matches);
        *plan->matches = (struct plan_matches){.merged.rule = *plan->rule};
        plan->rule = &plan->matches->merged.rule;
    }
    return &plan->matches->merged;
}

/* For keys that only some origins would find to apply. They can close a door, and open none. */
static void add_restrictions(struct walk *walk, const struct rule *keys)
{
    if (!rule_add_restrictions(merged_rule_of(walk->plan), keys))
        note_doubt(walk, true);
}

/* ---- Paths ---- */

static const struct rule *find_path(const struct site *site, struct span path,
                                    enum pattern_case letter_case)
{
    for (size_t i = 0; i < site->path_count; i++)
        if ((letter_case == CASE_MATTERS ? span_starts_with : span_starts_with_nocase)(
                path, span_of(site->path_rules[i].prefix)))
            return &site->path_rules[i];
    return &site->rule;
}

static void consider_alias(struct walk *walk, const struct rule *own, const struct rule *other)
{
    if (other != own && rule_restricts(other))
        add_restrictions(walk, other);
}

static void choose_path(struct walk *walk)
{
    const struct site *site = walk->site;
    const struct path_readings *readings = &walk->readings;
    const struct rule *own = walk->plan->rule = find_path(site, readings->items[0], CASE_MATTERS);
    for (size_t i = 1; i < readings->count; i++)
        if (find_path(site, readings->items[i], CASE_MATTERS) != own)
            note_doubt(walk, site->guards_paths);
    if (!site->guards_paths || !site->path_count)
        return;
    for (size_t i = 0; i < readings->count; i++)
        consider_alias(walk, own, find_path(site, readings->items[i], CASE_IGNORED));
    if (readings->escapes_letters)
        consider_alias(walk, own, find_path(site, facts_path(walk->facts), CASE_MATTERS));
}

/* ---- Whether a rule matches ---- */

static bool path_holds(struct walk *walk, const struct named_rule *rule,
                       const struct condition *condition, struct span path,
                       enum path_leniency leniency)
{
    enum expression_verdict verdict = condition_judge_path(condition, path, leniency);
    if (verdict == EXPRESSION_GAVE_UP) {
        walk->plan->fault = "The path is too complex for one of the site's rules.";
        walk->plan->exhausted = rule;
    }
    return verdict == EXPRESSION_MATCHES;
}

static unsigned all_readings(const struct walk *walk)
{
    return (1U << walk->readings.count) - 1;
}

/* A bit for each reading of the path under which the condition holds. */
static unsigned judge(struct walk *walk, const struct named_rule *rule,
                      const struct condition *condition, enum path_leniency leniency,
                      enum repeated_values values)
{
    if (rule->is_conditional && !condition_holds(condition, walk->facts, values))
        return 0;
    if (!condition_reads_path(condition))
        return all_readings(walk);
    unsigned readings = 0;
    for (size_t i = 0; i < walk->readings.count; i++)
        readings |= (unsigned)path_holds(walk, rule, condition, walk->readings.items[i], leniency)
                    << i;
    return readings;
}

/* Express routes by the path as it was typed, so to it "/%70ublic/" is not "/public/". */
static unsigned judge_strictly(struct walk *walk, const struct named_rule *rule,
                               const struct condition *condition)
{
    unsigned readings = judge(walk, rule, condition, PATH_EXACTLY, ALL_VALUES);
    bool fails_as_typed = readings && walk->readings.escapes_letters &&
                          !path_holds(walk, rule, condition, facts_path(walk->facts), PATH_EXACTLY);
    return fails_as_typed ? 0 : readings;
}

/* Whether some origin could read the request as one that the rule is meant for. */
static bool may_match(struct walk *walk, const struct named_rule *rule)
{
    unsigned readings = judge(walk, rule, &rule->condition, rule->leniency, ANY_VALUE);
    return readings &&
           !(rule->has_exception && !(readings & ~judge_strictly(walk, rule, &rule->exception)));
}

/* Whether every origin would. */
static bool surely_matches(struct walk *walk, const struct named_rule *rule)
{
    return judge_strictly(walk, rule, &rule->condition) == all_readings(walk) &&
           !(rule->has_exception &&
             judge(walk, rule, &rule->exception, PATH_AS_ALIASES, ANY_VALUE));
}

/*
 * By the rule as it is written. Where the readings disagree, one that answers applies, since
 * nothing then reaches the origin. Any other goes by the loosest reading.
 */
static bool plainly_matches(struct walk *walk, const struct named_rule *rule)
{
    unsigned readings = judge(walk, rule, &rule->condition, PATH_EXACTLY, ANY_VALUE);
    if (readings && rule->has_exception)
        readings &= ~judge(walk, rule, &rule->exception, PATH_EXACTLY, ANY_VALUE);
    if (readings && readings != all_readings(walk))
        note_doubt(walk, false);
    return readings & 1 || (readings && rule_answers(&rule->keys));
}

/* ---- Applying rules ---- */

static void apply(struct walk *walk, const struct named_rule *rule, uint64_t keys)
{
    rule_merge(merged_rule_of(walk->plan), &rule->keys, keys);
    struct plan_matches *matches = walk->plan->matches;
    size_t index = (size_t)(rule - walk->site->rules);
    matches->bits[index / 64] |= UINT64_C(1) << index % 64;
    matches->in_doubt[index / 64] |= (uint64_t)(keys != rule->keys.given) << index % 64;
    if (!keys || !(rule->traits & TRAIT_STORAGE))
        return;
    matches->storage_names = matches->storage_names * 31 + rule->name_hash;
    if (rule->is_conditional)
        matches->conditional_names = matches->conditional_names * 31 + rule->name_hash;
}

/* True if its answer ends the walk. Only a sure match may lift or replace a restriction. */
static bool consider(struct walk *walk, const struct named_rule *rule)
{
    const struct rule *keys = &rule->keys;
    bool decides_access = rule->traits & (TRAIT_ACCESS | TRAIT_ANSWER);
    if (!(decides_access ? may_match : plainly_matches)(walk, rule))
        return false;
    if (!decides_access || rule_refuses(keys) || surely_matches(walk, rule)) {
        apply(walk, rule, keys->given);
        return rule_answers(keys);
    }
    bool matches = plainly_matches(walk, rule);
    if (matches || rule_restricts(keys))
        apply(walk, rule, matches ? rule_keys_beside_access(keys) : 0);
    if (rule_restricts(keys))
        add_restrictions(walk, keys);
    return matches && rule_answers(keys);
}

static void walk_rules(struct walk *walk)
{
    const struct site *site = walk->site;
    bool has_one_reading = walk->readings.count == 1;
    struct path_ends ends = path_ends_of(walk->readings.items[0]);
    for (size_t i = 0; i < site->rule_count; i++) {
        if (!path_filter_passes(&site->rule_filters[i], &ends) && has_one_reading)
            continue;
        const struct named_rule *rule = &site->rules[i];
        if (walk->plan->exhausted)
            return;
        bool is_left_out = rule->is_conditional && walk->mode != PLAN_CLIENT &&
                           (rule_answers(&rule->keys) || walk->mode == PLAN_BY_PATH);
        if (!is_left_out && consider(walk, rule))
            return;
    }
}

/* ---- The whole ---- */

/* A group can make a dot segment of what was none, as "^/a(.*)" does of "/a../b". */
static bool rewrite_climbs(const struct walk *walk)
{
    const struct text_template *rewrite = &walk->plan->rule->rewrite;
    if (!rewrite->variables)
        return false;
    struct buffer target = {0};
    template_write(rewrite, walk->facts, TEMPLATE_URL, &target);
    struct span query = buffer_span(&target);
    bool climbs = path_has_dot_segments(span_cut(&query, '?'));
    buffer_free(&target);
    return climbs;
}

/* An origin that resolves dot segments could leave the part of it that the plan has chosen. */
static void check_dots(struct walk *walk)
{
    const struct plan *plan = walk->plan;
    const struct site *site = walk->site;
    bool is_confined = plan->pool->has_paths || plan->pool->s3.region || plan->rule->rewrite.text;
    if (walk->readings.is_unreadable && (site->path_count || site->rule_count || is_confined))
        note_doubt(walk, site->guards_paths || is_confined || site->pools.count);
    if (!plan->fault && rewrite_climbs(walk))
        note_doubt(walk, true);
}

static void make(struct plan *plan, const struct site *site, const struct request_facts *facts,
                 enum plan_mode mode)
{
    struct walk walk;
    walk.plan = plan;
    walk.site = site;
    walk.facts = facts;
    walk.mode = mode;
    path_readings_make(&walk.readings, facts_path(facts));
    choose_path(&walk);
    walk_rules(&walk);
    if (plan->rule->pool.pool)
        plan->pool = plan->rule->pool.pool;
    plan->is_fallback = mode == PLAN_FALLBACK && plan->rule->fallback;
    check_dots(&walk);
    path_readings_free(&walk.readings);
    plan_make_variant(plan, facts);
}

void plan_make(struct plan *plan, const struct site *site, const struct request_facts *facts,
               enum plan_mode mode)
{
    plan_make_plain(plan, site);
    if (!plan_is_always_plain(site))
        make(plan, site, facts, mode);
}

void plan_free_parts(struct plan *plan)
{
    if (plan->matches)
        rule_free_merged(&plan->matches->merged);
    free(plan->matches);
    buffer_free(&plan->variant);
    *plan = (struct plan){0};
}

bool plan_has_matched(const struct plan *plan, size_t index)
{
    return plan->matches && plan->matches->bits[index / 64] >> index % 64 & 1;
}

const struct named_rule *plan_last_rule(const struct plan *plan, const struct site *site)
{
    for (size_t word = plan->matches ? (site->rule_count + 63) / 64 : 0; word--;)
        if (plan->matches->bits[word])
            return &site->rules[word * 64 + 63 -
                                (size_t)__builtin_clzll(plan->matches->bits[word])];
    return NULL;
}

bool plan_has_matched_in_doubt(const struct plan *plan, size_t index)
{
    return plan->matches && plan->matches->in_doubt[index / 64] >> index % 64 & 1;
}
