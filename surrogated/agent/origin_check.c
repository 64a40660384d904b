#include "surrogated/agent/origin_check.h"

struct transfer_order origin_check_order(const struct origin_check *check, struct span method,
                                         const char *target, const char *own_name,
                                         struct own_request *request)
{
    *request = own_request_make_check(check->site, check->pool, check->origin, method, target);
    struct transfer_order order = {
        .server = &check->origin->server,
        .networks = &check->site->origin_networks,
        .method = method,
        .target = buffer_span(&request->target),
        .host = request->host,
        .tls_name = request->tls_name,
    };
    buffer_append_span(&order.fields, buffer_span(&request->lines));
    buffer_format(&order.fields, "Via: 1.1 %s\r\n", own_name);
    return order;
}

struct error origin_check_subject(const struct site *site, const struct origin_pool *pool)
{
    struct error subject;
    if (pool->name)
        error_set(&subject, "pool %s of site %s", pool->name, site->name);
    else
        error_set(&subject, "site %s", site->name);
    return subject;
}
