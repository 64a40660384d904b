/* A site's routing host sends each client on to <surrogate>.<routing host>, which serves the site.
 */
#include "surrogated/serve/exchange_private.h"

static bool is_routing_host(const struct request_context *context)
{
    const char *routing_host = context->site->site.routing_host;
    return routing_host && span_equal(context->request->host, span_of(routing_host));
}

struct span route_site_host(const struct request_context *context)
{
    const struct site *site = &context->site->site;
    struct span host = context->request->host;
    if (!site->routing_host)
        return host;
    for (size_t i = 0; i < site->host_count; i++)
        if (span_equal(host, span_of(site->hosts[i])))
            return host;
    for (struct span rest = host; rest.length; span_cut(&rest, '.'))
        if (span_equal(rest, span_of(site->routing_host)))
            return key_pushed_host(site);
    return host;
}

bool route_redirect(struct exchange *exchange)
{
    const struct request *request = exchange->context.request;
    struct router *router = exchange->service->router;
    struct router_choice choice;
    if (!router || !is_routing_host(&exchange->context) ||
        !span_starts_with(request->target, SPAN("/")) ||
        !router_choose(router, &request->client, request->is_secure ? ROUTER_HTTPS : ROUTER_HTTP,
                       &choice))
        return false;
    bool keeps_method = !request_is(request, "GET") && !request_is(request, "HEAD");
    respond_with_text(exchange, keeps_method ? 307 : 302, "Another name serves this.");
    respond_add_cache_status(exchange, SPAN("; detail=routed"));
    exchange->outcome = "routed";
    struct buffer *fields = &exchange->reply.own_fields;
    buffer_format(fields, "Location: %s://%s.%.*s", request->is_secure ? "https" : "http",
                  choice.label, SPAN_ARGS(request->host));
    if (choice.port != (request->is_secure ? 443 : 80))
        buffer_format(fields, ":%d", choice.port);
    buffer_format(fields, "%.*s\r\n", SPAN_ARGS(request->target));
    return true;
}
