/* Edits the request to an origin by the plan: its target, its headers, its signature and TLS name.
 */
#include "surrogated/fill/fill_private.h"

#include "common/plan/s3.h"

/* The request_headers replace the client's fields and our own alike. */
static void edit_fields(struct buffer *lines, const struct plan *plan,
                        const struct request_facts *facts)
{
    struct buffer edited = {0};
    struct span rest = buffer_span(lines);
    for (struct span name, value; field_next_line(&rest, &name, &value);)
        if (!plan_sets_request_header(plan, name))
            field_write(&edited, name, value);
    plan_write_request_headers(plan, facts, &edited);
    buffer_free(lines);
    *lines = edited;
}

/* Leaves the origin only the cookies that keep copies apart. */
static void strip_cookies(struct buffer *lines, const struct words *kept,
                          const struct request_facts *facts)
{
    struct buffer stripped = {0};
    struct span rest = buffer_span(lines);
    for (struct span name, value; field_next_line(&rest, &name, &value);)
        if (!span_equal_nocase(name, SPAN("cookie")))
            field_write(&stripped, name, value);
    struct buffer cookies = {0};
    struct facts_cursor cursor = {.facts = facts};
    for (struct span name, value; facts_next_cookie(&cursor, &name, &value);)
        if (words_match(kept, name))
            buffer_format(&cookies, "%s%.*s=%.*s", cookies.length ? "; " : "", SPAN_ARGS(name),
                          SPAN_ARGS(value));
    if (cookies.length)
        field_write(&stripped, SPAN("Cookie"), buffer_span(&cookies));
    buffer_free(&cookies);
    buffer_free(lines);
    *lines = stripped;
}

/* Any other field could be a credential, or a command to a bucket. */
static bool only_selects(struct span name)
{
    static const char *const names[] = {"accept",
                                        "accept-encoding",
                                        "accept-language",
                                        "cache-control",
                                        "cdn-loop",
                                        "if-match",
                                        "if-modified-since",
                                        "if-none-match",
                                        "if-range",
                                        "if-unmodified-since",
                                        "origin",
                                        "range",
                                        "user-agent",
                                        "via",
                                        "x-request-id"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (span_equal_nocase(name, span_of(names[i])))
            return true;
    return false;
}

/* A bucket that is told the Origin varies by it, to no purpose where the rule's cors answers. */
static bool is_answered_here(const struct plan *plan, struct span name)
{
    return plan->rule->cors.origins.count && span_equal_nocase(name, SPAN("origin"));
}

/* Leaves a plain read, without whatever the request_headers replace or remove. */
static void reduce_to_read(struct transfer_order *order, const struct plan *plan)
{
    struct buffer kept = {0};
    struct span rest = buffer_span(&order->fields);
    for (struct span name, value; field_next_line(&rest, &name, &value);)
        if (only_selects(name) && !plan_sets_request_header(plan, name) &&
            !is_answered_here(plan, name))
            field_write(&kept, name, value);
    buffer_free(&order->fields);
    order->fields = kept;
    order->upload = NULL;
    order->expects_continue = order->is_tunnel = false;
}

static struct request_facts facts_of(const struct fill *fill)
{
    struct request_facts facts = request_facts(fill->request);
    if (!fill->request->plan.is_fallback)
        facts.target = forward_target(fill);
    return facts;
}

void pool_request_write_target(const struct fill *fill, struct buffer *out)
{
    struct request_facts facts = facts_of(fill);
    plan_write_target(&fill->request->plan, &facts, fill_origin(fill), out);
}

static void sign(struct transfer_order *order, const struct s3_credentials *credentials)
{
    struct s3_request request = {
        .method = order->method,
        .host = order->host.length ? order->host : server_url_authority(order->server),
        .path = order->target,
        .time = clock_wall(),
    };
    s3_sign(credentials, &request, &order->fields);
}

static void apply_plan(struct transfer_order *order, const struct fill *fill, struct buffer *target)
{
    const struct plan *plan = &fill->request->plan;
    struct request_facts facts = facts_of(fill);
    pool_request_write_target(fill, target);
    if (plan->rule->strip_cookies && fill->kind != FILL_PASS)
        strip_cookies(&order->fields, &plan->rule->cache_key.cookies, &facts);
    if (plan->pool->s3.region) {
        s3_normalise_target(target);
        reduce_to_read(order, plan);
    }
    order->target = buffer_span(target);
    if (plan->rule->request_headers.count)
        edit_fields(&order->fields, plan, &facts);
    if (plan->pool->s3.region)
        sign(order, &plan->pool->s3);
}

static void apply_redirect(struct transfer_order *order, const struct fill *fill)
{
    const struct redirect_hop *hop = &fill->following->hop;
    reduce_to_read(order, &fill->request->plan);
    order->server = &hop->server;
    order->target = buffer_span(&hop->target);
    if (hop->has_left_origin)
        order->host = SPAN("");
}

static void choose_tls_name(struct transfer_order *order, const struct fill *fill)
{
    const struct origin_pool *pool = fill->request->plan.pool;
    if (!order->server->secure || (fill->following && fill->following->hop.has_left_origin))
        return;
    if (pool->tls_name)
        order->tls_name = origin_pool_tls_name(pool, fill_origin(fill), order->host);
    else
        order->wants_host_as_tls_name = &fill_origin_state(fill)->wants_host_as_tls_name;
}

void pool_request_adapt(struct transfer_order *order, const struct fill *fill,
                        struct buffer *target)
{
    if (fill->following)
        apply_redirect(order, fill);
    else if (fill->site->site.needs_planning)
        apply_plan(order, fill, target);
    choose_tls_name(order, fill);
}
