/* What a plan makes of the request that goes to the origin. */
#include "common/plan/plan.h"

static void write_rewritten(const struct text_template *rewrite, const struct request_facts *facts,
                            struct buffer *out)
{
    struct span query = span_skip(facts->target, facts_path(facts).length);
    template_write(rewrite, facts, TEMPLATE_URL, out);
    if (!strchr(rewrite->text, '?') && !(rewrite->variables & (VARIABLE_QUERY | VARIABLE_TARGET)))
        buffer_append_span(out, query);
}

void plan_write_target(const struct plan *plan, const struct request_facts *facts,
                       const struct origin *origin, struct buffer *out)
{
    const struct rule *rule = plan->rule;
    if (!span_starts_with(facts->target, SPAN("/"))) { /* OPTIONS * */
        buffer_append_span(out, facts->target);
        return;
    }
    struct buffer rewritten = {0};
    struct span target = plan->is_fallback ? span_of(rule->fallback) : facts->target;
    if (rule->rewrite.text && !plan->is_fallback) {
        write_rewritten(&rule->rewrite, facts, &rewritten);
        target = buffer_span(&rewritten);
    }
    struct span rest = target;
    struct span path = span_cut(&rest, '?');
    buffer_append_text(out, origin ? origin->path : "");
    buffer_append_span(out, path);
    bool reads = span_equal(facts->method, SPAN("GET")) || span_equal(facts->method, SPAN("HEAD"));
    if (rule->index && reads && path.data[path.length - 1] == '/')
        buffer_append_text(out, rule->index);
    buffer_append_span(out, span_skip(target, path.length));
    buffer_free(&rewritten);
}

void plan_write_request_headers(const struct plan *plan, const struct request_facts *facts,
                                struct buffer *out)
{
    const struct header_edits *edits = &plan->rule->request_headers;
    for (size_t i = 0; i < edits->count; i++) {
        const struct header_edit *edit = &edits->items[i];
        if (!edit->value.text[0] || rule_header_is_overridden(edits, i) ||
            (edit->value.variables & VARIABLE_CLIENT && !facts->client))
            continue;
        buffer_format(out, "%s: ", edit->name);
        template_write(&edit->value, facts, TEMPLATE_HEADER, out);
        buffer_append_text(out, "\r\n");
    }
}

static bool sets_header(const struct plan *plan, struct span name, unsigned variables)
{
    const struct header_edits *edits = &plan->rule->request_headers;
    for (size_t i = 0; i < edits->count; i++)
        if ((edits->items[i].value.variables & variables) == variables &&
            header_names_are_same(name, span_of(edits->items[i].name)))
            return true;
    return false;
}

bool plan_sets_request_header(const struct plan *plan, struct span name)
{
    return sets_header(plan, name, 0);
}

bool plan_sends_client_in(const struct plan *plan, struct span name)
{
    return sets_header(plan, name, VARIABLE_CLIENT);
}

/* A bucket is found by the host that it is asked under. */
bool plan_preserves_host(const struct plan *plan, const struct site *site)
{
    return site->preserve_host && !plan->pool->host_header && !plan->pool->s3.region;
}

/* S3 says 403 of a missing object, unless the key may also list the bucket. */
bool plan_falls_back(const struct plan *plan, int status)
{
    return plan->rule->fallback && !plan->is_fallback &&
           (status == 404 || (status == 403 && plan->pool->s3.region));
}
