#include "controller/treatment/treatment.h"

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "common/match/target.h"
#include "common/site/wording.h"

/* ---- Deciding ---- */

static void make_plan(struct treatment *treatment)
{
    const struct site *site = &treatment->listed->site;
    plan_free_parts(&treatment->plan);
    plan_make(&treatment->plan, site, &treatment->facts, PLAN_CLIENT);
    for (size_t i = 0; treatment->plan.matches && i < site->rule_count; i++) {
        if (!plan_has_matched(&treatment->plan, i))
            continue;
        treatment->listed->matches[i] += !treatment->is_supposed;
        buffer_append(&treatment->digest, &(uint16_t){(uint16_t)i}, sizeof(uint16_t));
    }
    buffer_append(&treatment->digest, &(uint16_t){UINT16_MAX}, sizeof(uint16_t));
}

static enum fate fate_of(const struct plan *plan)
{
    if (plan->rule->deny)
        return FATE_DENIED;
    if (plan->fault)
        return FATE_AMBIGUOUS;
    if (plan->rule->respond.status)
        return FATE_ANSWERED;
    return plan->rule->redirect.text ? FATE_REDIRECTED : FATE_FETCHED;
}

/* A limit that counts by what the log lacks is left out: by the address it could be too strict. */
static bool is_past_limit(const struct treatment *treatment, struct rate_table *rates, int64_t time)
{
    const struct rate_limits *limits = &treatment->plan.rule->rate_limits;
    if (!rates || !treatment->facts.client || !limits->count)
        return false;
    struct rate_limits by_address = {memory_zeroed(limits->count, sizeof *limits->items), 0};
    for (size_t i = 0; i < limits->count; i++)
        if (!limits->items[i].header && !limits->items[i].cookie)
            by_address.items[by_address.count++] = limits->items[i];
    bool is_past = rate_table_take_all(rates, &by_address, &treatment->facts, time) > 0;
    free(by_address.items);
    return is_past;
}

static void follow_plan(struct treatment *treatment)
{
    const struct request_facts *facts = &treatment->facts;
    const struct rule *rule = treatment->plan.rule;
    treatment->credentials =
        (rule_needs_signature(rule, facts->target) ? CREDENTIAL_SIGNATURE : 0) |
        (rule->basic_auth.count ? CREDENTIAL_PASSWORD : 0);
    if (treatment->fate == FATE_REDIRECTED)
        template_write(&rule->redirect, facts, TEMPLATE_URL, &treatment->target);
    if (treatment->fate != FATE_FETCHED)
        return;
    plan_write_target(&treatment->plan, facts, NULL, &treatment->target);
    rule_write_target(rule, facts->target, &treatment->key);
    treatment->is_cacheable =
        (span_equal(facts->method, SPAN("GET")) || span_equal(facts->method, SPAN("HEAD"))) &&
        !rule->bypass && !treatment->plan.is_ambiguous && !target_is_acme_challenge(facts->target);
}

static void decide_in_site(struct treatment *treatment, struct rate_table *rates, int64_t time)
{
    make_plan(treatment);
    treatment->is_upgraded = treatment->plan.rule->redirect_https && !treatment->facts.is_secure &&
                             !target_is_acme_challenge(treatment->facts.target);
    if (treatment->is_upgraded) {
        treatment->facts.is_secure = true;
        buffer_clear(&treatment->digest);
        make_plan(treatment);
    }
    treatment->fate = fate_of(&treatment->plan);
    if (treatment->fate == FATE_DENIED || treatment->fate == FATE_AMBIGUOUS)
        return;
    /* A client that is sent to HTTPS comes back, and that request has a line of its own. */
    treatment->is_limited = !treatment->is_upgraded && is_past_limit(treatment, rates, time);
    follow_plan(treatment);
}

void treatment_decide(struct treatment *treatment, struct rate_table *rates, int64_t time)
{
    buffer_clear(&treatment->target);
    buffer_clear(&treatment->key);
    buffer_clear(&treatment->digest);
    treatment->fate = FATE_UNSERVED;
    treatment->credentials = 0;
    treatment->is_upgraded = treatment->is_limited = treatment->is_cacheable = false;
    if (!treatment->listed) {
        buffer_append(&treatment->digest, &(uint16_t){UINT16_MAX - 1}, sizeof(uint16_t));
        return;
    }
    decide_in_site(treatment, rates, time);
    const void *places[] = {treatment->listed, treatment->plan.rule->prefix};
    const unsigned char flags[] = {
        (unsigned char)treatment->fate, (unsigned char)treatment->credentials,
        treatment->is_upgraded,         treatment->is_limited,
        treatment->is_cacheable,        treatment->plan.is_ambiguous};
    buffer_append(&treatment->digest, places, sizeof places);
    buffer_append(&treatment->digest, flags, sizeof flags);
}

void treatment_free(struct treatment *treatment)
{
    plan_free_parts(&treatment->plan);
    buffer_free(&treatment->target);
    buffer_free(&treatment->key);
    buffer_free(&treatment->digest);
}

/* ---- Where a key's value comes from ---- */

struct setting {
    const struct site_key *key;
    json_t *values;
    struct buffer by;
};

static void lay_over(struct setting *setting, json_t *value, bool adds, const char *kind,
                     const char *name)
{
    /* An empty "respond" is a 200 without a body. */
    bool is_off =
        wording_is_off(value) && !(setting->key->traits & TRAIT_ANSWER && json_is_object(value));
    if (!adds || is_off || !json_array_size(setting->values)) {
        json_array_clear(setting->values);
        buffer_clear(&setting->by);
    }
    if (!is_off)
        json_array_append(setting->values, value);
    buffer_format(&setting->by, "%s%s%s", setting->by.length ? ", " : "", kind, name);
}

/* Of the paths that cover the plan's, the longest that has the key. */
static const json_t *find_path(const struct treatment *treatment, const char *key)
{
    const char *prefix = treatment->plan.rule->prefix;
    const json_t *paths = json_object_get(treatment->listed->keys, "paths");
    const json_t *best = NULL;
    for (size_t i = 0; prefix && i < json_array_size(paths); i++) {
        const json_t *path = json_array_get(paths, i);
        struct span own = span_of(field_text(path, "prefix"));
        if (json_object_get(path, key) && span_starts_with(span_of(prefix), own) &&
            own.length > strlen(field_text(best, "prefix")))
            best = path;
    }
    return best;
}

static void gather(struct setting *setting, const struct treatment *treatment)
{
    const struct listed_site *listed = treatment->listed;
    const char *key = setting->key->name;
    const json_t *path = find_path(treatment, key);
    json_t *value = json_object_get(path ? path : listed->keys, key);
    if (value)
        lay_over(setting, value, false, path ? "path " : "", field_text(path, "prefix"));
    unsigned adding = TRAIT_ADDS;
    for (size_t i = 0; i < listed->site.rule_count; i++) {
        value = json_object_get(json_array_get(listed->rules, i), key);
        if (!value || !plan_has_matched(&treatment->plan, i))
            continue;
        lay_over(setting, value, setting->key->traits & adding, "rule ",
                 listed->site.rules[i].name);
        adding |= TRAIT_STACKS;
    }
}

/* These have defaults, or several spellings, so the plan's own value counts. */
static void take_from_plan(struct setting *setting, const struct rule *rule)
{
    const struct site_key *key = setting->key;
    const void *place = (const char *)rule + key->offset;
    json_t *value = NULL;
    if (key->shape == SHAPE_BOOLEAN)
        value = *(const bool *)place ? json_true() : NULL;
    else if (key->shape == SHAPE_TIME && (*(const int64_t *)place || key->fallback))
        value = json_string(units_format_time(*(const int64_t *)place).text);
    else if (place == &rule->redirect_status)
        value = json_integer(rule->redirect_status);
    else if (place == &rule->max_upload && rule->max_upload.is_set)
        value = json_string(units_format_size(rule->max_upload.bytes).text);
    else if (key->shape != SHAPE_TIME)
        return;
    json_array_clear(setting->values);
    json_array_append_new(setting->values, value);
}

json_t *treatment_setting(const struct treatment *treatment, const char *key)
{
    struct setting setting = {rule_keys, .values = json_array()};
    while (strcmp(setting.key->name, key) != 0)
        setting.key++;
    if (treatment->listed) {
        gather(&setting, treatment);
        take_from_plan(&setting, treatment->plan.rule);
    }
    json_t *result =
        json_pack("{so ss}", "values", setting.values, "by", buffer_span(&setting.by).data);
    buffer_free(&setting.by);
    return result;
}
