#include "surrogated/serve/admit.h"

#include "common/base/log.h"
#include "common/match/target.h"
#include "common/plan/signature.h"
#include "surrogated/http/conditional.h"
#include "surrogated/routing/geo.h"

/* ---- The site ---- */

struct span admit_site_host(const struct request_context *context)
{
    const struct site *site = &context->site->site;
    struct span host = context->request->host;
    if (!site->routing_host)
        return host;
    for (size_t i = 0; i < site->hosts.count; i++)
        if (span_equal(host, span_of(site->hosts.items[i])))
            return host;
    for (struct span rest = host; rest.length; span_cut(&rest, '.'))
        if (span_equal(rest, span_of(site->routing_host)))
            return push_host(site);
    return host;
}

void admit_make_plan(struct request_context *context, enum plan_mode mode)
{
    const struct site *site = &context->site->site;
    struct plan *plan = &context->request->plan;
    if (plan_is_always_plain(site)) {
        plan_make_plain(plan, site);
    } else {
        struct request_facts facts = request_facts(context->request);
        facts.host = admit_site_host(context);
        plan_make(plan, site, &facts, mode);
    }
    context->rule = plan->rule;
    if (plan->exhausted)
        log_recurring("site %s: the path_regex of rule %s reached its match limit, so the request "
                      "is refused; simplify the expression",
                      site->name, plan->exhausted->name);
}

void admit_make_key(const struct request_context *context, struct key *key)
{
    const struct request *request = context->request;
    const struct site *site = &context->site->site;
    struct span host = admit_site_host(context);
    if (site->preserve_host && host.data == request->host.data)
        host = request_host_and_port(request);
    key_make_by_rule(key, site, context->rule, host,
                     request->plan.is_fallback ? span_of(context->rule->fallback)
                                               : request->target);
}

bool admit_find_site(const struct service *service, struct request_context *context,
                     struct key *key, struct own_answer *answer)
{
    struct request *request = context->request;
    if (service->consistency->is_duplicate)
        return admit_refuse(answer, 503, CONSISTENCY_DUPLICATE);
    context->view = sites_view(service->sites);
    context->site = context->view ? site_view_by_host(context->view, request->host) : NULL;
    if (!context->site && service->consistency->is_removed)
        return admit_refuse(answer, 503, "This surrogate was removed from its fleet.");
    if (!context->view)
        return admit_refuse(answer, 503, "This surrogate has not yet heard from its controller.");
    if (!context->site)
        return admit_refuse(answer, 421, "No site here has that host name.");
    if (context->site->site.has_signed_paths)
        request->path_token = signature_cut_token(&request->target);
    if (context->site->site.uses_country)
        geo_find_country(config_now(service->configs)->geo, &request->client, request->country);
    admit_make_plan(context, PLAN_CLIENT);
    admit_make_key(context, key);
    return true;
}

/* A client that named a port reaches us directly, so for HTTPS it is given our own TLS port. */
void admit_write_base_url(const struct service *service, const struct request *request,
                          bool is_secure, struct buffer *out)
{
    int tls_port = config_now(service->configs)->tls_port;
    bool upgrades = is_secure && !request->is_secure;
    struct span host = upgrades ? request->host : request_host_and_port(request);
    buffer_format(out, "%s://%.*s", is_secure ? "https" : "http", SPAN_ARGS(host));
    if (upgrades && request->port && tls_port && tls_port != 443 && !request->is_from_proxy)
        buffer_format(out, ":%d", tls_port);
}

/* ---- The cache's part ---- */

void admit_set_consistency(const struct service *service, const struct request_context *context)
{
    struct request *request = context->request;
    if (context->rule->force_ttl || context->rule->ignore_client_no_cache) {
        /* Ignore the client's max-age and min-fresh too. */
        request->cache_control.no_cache = false;
        request->cache_control.max_age = request->cache_control.min_fresh = DIRECTIVE_ABSENT;
    }
    request->lacks_lease =
        context->site->site.is_strong && consistency_lacks_lease(service->consistency);
}

const char *admit_why_bypassed(const struct request_context *context)
{
    const struct request *request = context->request;
    if (context->rule->bypass)
        return "The site's rule for this path says bypass.";
    if (request->body_length != 0 || request->upgrade.length)
        return "The request has a body, or asks for another protocol.";
    if (conditional_is_for_origin(request))
        return "The request has a condition that only the origin can judge.";
    if (request->plan.is_ambiguous)
        return "The path can be read as that of more than one rule.";
    if (request_has_cookie(request, &context->rule->bypass_cookies))
        return "The request has one of the site's bypass_cookies.";
    if (span_starts_with(request->target, SPAN(TARGET_ACME_PREFIX)))
        return "An ACME challenge that is not the CDN's own always goes to the origin.";
    return NULL;
}

enum lookup_action admit_choose_action(const struct request *request, const struct object *object,
                                       int64_t now)
{
    if (object && freshness_satisfies(&object->freshness, request, now))
        return ACTION_HIT;
    if (request->cache_control.only_if_cached)
        return ACTION_REFUSE;
    return object && !request->is_for_peer &&
                   freshness_allows_while_revalidating(&object->freshness, request, now)
               ? ACTION_HIT_AND_REFRESH
               : ACTION_FILL;
}
