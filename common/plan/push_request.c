#include "common/plan/push_request.h"

struct span push_host(const struct site *site)
{
    for (size_t i = 0; i < site->hosts.count; i++)
        if (site->hosts.items[i][0] != '*')
            return span_of(site->hosts.items[i]);
    return span_of(site->pool.origins.items[0].server.host);
}

static bool give_field(const void *fields, size_t index, struct span *name, struct span *value)
{
    (void)fields;
    *name = SPAN("User-Agent");
    *value = SPAN(PUSH_USER_AGENT);
    return index == 0;
}

struct request_facts push_plan(struct plan *plan, const struct site *site, struct span target,
                               bool has_tls_port)
{
    struct request_facts facts = {SPAN("GET"), target, push_host(site), has_tls_port,
                                  .field = give_field};
    plan_make(plan, site, &facts, PLAN_ADMITTED);
    if (facts.is_secure || !plan->rule->redirect_https)
        return facts;
    plan_free_parts(plan);
    facts.is_secure = true;
    plan_make(plan, site, &facts, PLAN_ADMITTED);
    return facts;
}

uint64_t push_variant_id(const struct site *site, struct span target, bool has_tls_port)
{
    struct plan plan = {0};
    push_plan(&plan, site, target, has_tls_port);
    uint64_t id = plan.variant_id;
    plan_free(&plan);
    return id;
}

/* An answer in the site's own keys may be one that a rule lifts for some clients. */
enum push_verdict push_judge(const struct site *site, struct span target)
{
    struct plan plan = {0};
    push_plan(&plan, site, target, true);
    bool is_useless = plan.rule->bypass || plan.fault;
    for (size_t i = 0; i < site->rule_count && rule_answers(plan.rule); i++)
        is_useless |= plan_has_matched(&plan, i) && rule_answers(&site->rules[i].keys) &&
                      condition_reads_path(&site->rules[i].condition);
    enum push_verdict verdict = is_useless        ? PUSH_USELESS
                                : plan.rule->push ? PUSH_WELCOME
                                                  : PUSH_ON_REQUEST;
    plan_free(&plan);
    return verdict;
}
