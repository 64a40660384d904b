#include "common/plan/own_request.h"

#include "common/base/clock.h"
#include "common/plan/push_request.h"
#include "common/plan/s3.h"

/* Takes over the target. */
static struct own_request make(const struct site *site, const struct plan *plan,
                               const struct request_facts *facts, const struct origin *origin,
                               struct buffer target)
{
    const struct origin_pool *pool = plan->pool;
    struct own_request request = {.target = target};
    request.host = pool->host_header                 ? span_of(pool->host_header)
                   : plan_preserves_host(plan, site) ? facts->host
                                                     : server_url_authority(&origin->server);
    request.tls_name = origin_pool_tls_name(pool, origin, request.host);
    plan_write_request_headers(plan, facts, &request.lines);
    if (pool->s3.region) {
        s3_normalise_target(&request.target);
        struct s3_request signed_part = {facts->method, request.host, buffer_span(&request.target),
                                         clock_wall()};
        s3_sign(&pool->s3, &signed_part, &request.lines);
    }
    return request;
}

struct own_request own_request_make(const struct site *site, const struct plan *plan,
                                    const struct request_facts *facts, const struct origin *origin)
{
    struct buffer target = {0};
    plan_write_target(plan, facts, origin, &target);
    return make(site, plan, facts, origin, target);
}

struct own_request own_request_make_check(const struct site *site, const struct origin_pool *pool,
                                          const struct origin *origin, struct span method,
                                          const char *target)
{
    struct plan plan = {.rule = &site->rule, .pool = pool};
    struct request_facts facts = {
        .method = method, .target = span_of(target), .host = push_host(site)};
    struct buffer whole = {0};
    buffer_format(&whole, "%s%s", origin->path, target);
    return make(site, &plan, &facts, origin, whole);
}

void own_request_free(struct own_request *request)
{
    buffer_free(&request->target);
    buffer_free(&request->lines);
}
