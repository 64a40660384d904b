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

/* ---- Paths ---- */

/* A prefix that restricts also holds in another case, which many origins ignore. */
static const struct rule *find_path(const struct site *site, struct span path)
{
    for (size_t i = 0; i < site->path_count; i++) {
        struct span prefix = span_of(site->path_rules[i].prefix);
        if (span_starts_with(path, prefix) ||
            (site->guards_paths && rule_restricts(&site->path_keys[i]) &&
             span_starts_with_nocase(path, prefix)))
            return &site->path_rules[i];
    }
    return &site->rule;
}

static void choose_path(struct walk *walk)
{
    const struct path_readings *readings = &walk->readings;
    walk->plan->rule = find_path(walk->site, readings->items[0]);
    for (size_t i = 1; i < readings->count; i++)
        if (find_path(walk->site, readings->items[i]) != walk->plan->rule)
            note_doubt(walk, walk->site->guards_paths);
}

/* ---- Rules ---- */

static bool path_holds(struct walk *walk, const struct named_rule *rule,
                       const struct condition *condition, struct span path)
{
    enum expression_verdict verdict = condition_judge_path(
        condition, path, condition == &rule->condition ? rule->leniency : PATH_EXACTLY);
    if (verdict == EXPRESSION_GAVE_UP) {
        walk->plan->fault = "The path is too complex for one of the site's rules.";
        walk->plan->exhausted = rule;
    }
    return verdict == EXPRESSION_MATCHES;
}

/* Express routes by the path as it was typed, so "/%70ublic/" must open nothing that "/public/"
 * does. */
static bool may_open(struct walk *walk, const struct named_rule *rule,
                     const struct condition *condition)
{
    if (!walk->readings.escapes_letters)
        return true;
    bool restricts = rule_restricts(&rule->keys) || rule_answers(&rule->keys);
    bool opens = condition == &rule->exception
                     ? restricts
                     : !restricts && rule->traits & (TRAIT_ACCESS | TRAIT_ANSWER);
    return !opens || path_holds(walk, rule, condition, facts_path(walk->facts));
}

/* A bit for each reading of the path under which the rule matches. */
static unsigned judge(struct walk *walk, const struct named_rule *rule)
{
    if (rule->is_conditional && !condition_holds(&rule->condition, walk->facts))
        return 0;
    bool reads_path = condition_reads_path(&rule->condition);
    unsigned readings = reads_path ? 0 : (1U << walk->readings.count) - 1;
    for (size_t i = 0; reads_path && i < walk->readings.count; i++)
        readings |= (unsigned)path_holds(walk, rule, &rule->condition, walk->readings.items[i])
                    << i;
    if (!readings || !may_open(walk, rule, &rule->condition))
        return 0;
    if (!rule->has_exception || !condition_holds(&rule->exception, walk->facts) ||
        !may_open(walk, rule, &rule->exception))
        return readings;
    for (size_t i = 0; i < walk->readings.count; i++)
        readings &=
            ~((unsigned)path_holds(walk, rule, &rule->exception, walk->readings.items[i]) << i);
    return readings;
}

/*
 * Where the readings disagree, a rule that answers applies, since nothing then reaches the origin.
 * Any other that decides access has the request refused. The rest go by the loosest reading.
 */
static bool applies(struct walk *walk, const struct named_rule *rule)
{
    unsigned readings = judge(walk, rule);
    if (readings == 0 || readings == (1U << walk->readings.count) - 1)
        return readings;
    bool answers = rule_answers(&rule->keys);
    note_doubt(walk, rule->traits & TRAIT_ACCESS || (!answers && rule->traits & TRAIT_ANSWER));
    return answers || readings & 1;
}

static void apply(struct walk *walk, size_t index)
{
    struct plan *plan = walk->plan;
    const struct named_rule *rule = &walk->site->rules[index];
    if (!plan->matches) {
        plan->matches = memory_allocate(sizeof *plan->matches);
        *plan->matches = (struct plan_matches){.merged.rule = *plan->rule};
        plan->rule = &plan->matches->merged.rule;
    }
    struct plan_matches *matches = plan->matches;
    rule_merge(&matches->merged, &rule->keys);
    matches->bits[index / 64] |= UINT64_C(1) << index % 64;
    matches->all_names = matches->all_names * 31 + rule->name_hash;
    if (rule->is_conditional && rule->traits & TRAIT_STORAGE)
        matches->storage_names = matches->storage_names * 31 + rule->name_hash;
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
        if (is_left_out || !applies(walk, rule))
            continue;
        apply(walk, i);
        if (rule_answers(&rule->keys))
            return;
    }
}

/* ---- The whole ---- */

static bool has_two_dots(struct span text)
{
    const char *dot = text.length ? memchr(text.data, '.', text.length) : NULL;
    return dot && memchr(dot + 1, '.', text.length - (size_t)(dot + 1 - text.data));
}

/* A group can make a dot segment of what was none, as "^/a(.*)" does of "/a../b". */
static bool rewrite_climbs(const struct walk *walk)
{
    const struct text_template *rewrite = &walk->plan->rule->rewrite;
    struct span path = facts_path(walk->facts);
    if (!rewrite->variables || (!has_two_dots(path) && !memchr(path.data, '%', path.length) &&
                                !(rewrite->variables & ~(VARIABLE_GROUP | VARIABLE_PATH))))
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
