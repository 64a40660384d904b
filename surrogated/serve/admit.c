#include "surrogated/serve/admit.h"

#include "common/base/log.h"
#include "common/base/memory.h"
#include "surrogated/http/conditional.h"
#include "surrogated/serve/signature.h"

static bool refuse(struct own_answer *answer, int status, const char *text)
{
    answer->status = status;
    answer->text = text;
    return false;
}

/* ---- The site ---- */

struct span admit_site_host(const struct request_context *context)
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

bool admit_find_site(const struct service *service, struct request_context *context,
                     struct key *key, struct own_answer *answer)
{
    const struct request *request = context->request;
    if (service->consistency->is_duplicate)
        return refuse(answer, 503, CONSISTENCY_DUPLICATE);
    context->view = sites_view(service->sites);
    context->site = context->view ? site_view_by_host(context->view, request->host) : NULL;
    if (!context->site && service->consistency->is_removed)
        return refuse(answer, 503, "This surrogate was removed from its fleet.");
    if (!context->view)
        return refuse(answer, 503, "This surrogate has not yet heard from its controller.");
    if (!context->site)
        return refuse(answer, 421, "No site here has that host name.");
    const struct site *site = &context->site->site;
    context->rule = site_rule(site, request->target);
    struct span host = admit_site_host(context);
    if (site->preserve_host && host.data == request->host.data)
        host = request_host_and_port(request);
    key_make_by_rule(key, site, context->rule, host, request->target);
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

/* ---- The guards ---- */

/* True if the request may go on. */
typedef bool guard(const struct service *service, const struct request_context *context,
                   struct own_answer *answer);

/* RFC 8555 section 8.3. A token has no dot, slash or escape, so nothing else can hide here. */
static bool is_acme_challenge(struct span target)
{
    const struct span prefix = SPAN("/.well-known/acme-challenge/");
    if (!span_starts_with(target, prefix))
        return false;
    struct span query = span_skip(target, prefix.length);
    struct span token = span_cut(&query, '?');
    for (size_t i = 0; i < token.length; i++)
        if (strchr("/\\%;", token.data[i]))
            return false;
    return !span_starts_with(token, SPAN("."));
}

static bool is_get_or_head(const struct request *request)
{
    return request_is(request, "GET") || request_is(request, "HEAD");
}

static bool guard_loop(const struct service *service, const struct request_context *context,
                       struct own_answer *answer)
{
    return !fields_have_member(&context->request->fields, FIELD_CDN_LOOP,
                               span_of(service->loop_mark)) ||
           refuse(answer, 508, "The site's origin leads back to this surrogate.");
}

static bool guard_scheme(const struct service *service, const struct request_context *context,
                         struct own_answer *answer)
{
    const struct request *request = context->request;
    if (!context->rule->redirect_https || request->is_secure || !request->host.length ||
        !span_starts_with(request->target, SPAN("/")) || is_acme_challenge(request->target))
        return true;
    admit_write_base_url(service, request, true, &answer->location);
    buffer_append_span(&answer->location, request->target);
    return refuse(answer, is_get_or_head(request) ? 301 : 308, "This site is served over HTTPS.");
}

/*
 * A site's routing host sends each client on to <surrogate>.<routing host>, which serves the site.
 * A certificate authority that checks the routing host itself is not sent on.
 */
static bool guard_route(const struct service *service, const struct request_context *context,
                        struct own_answer *answer)
{
    const struct request *request = context->request;
    const char *routing_host = context->site->site.routing_host;
    if (!routing_host)
        return true;
    struct router_choice choice;
    if (!service->router || !span_equal(request->host, span_of(routing_host)) ||
        !span_starts_with(request->target, SPAN("/")) || is_acme_challenge(request->target) ||
        !router_choose(service->router, &request->client,
                       request->is_secure ? ROUTER_HTTPS : ROUTER_HTTP, &choice))
        return true;
    buffer_format(&answer->location, "%s://%s.%.*s", request->is_secure ? "https" : "http",
                  choice.label, SPAN_ARGS(request->host));
    if (choice.port != (request->is_secure ? 443 : 80))
        buffer_format(&answer->location, ":%d", choice.port);
    buffer_append_span(&answer->location, request->target);
    answer->is_routed = true;
    return refuse(answer, is_get_or_head(request) ? 302 : 307, "Another name serves this.");
}

static bool is_rule_in_doubt(const struct request_context *context)
{
    return site_rule_is_in_doubt(&context->site->site, context->request->target, context->rule);
}

static bool guard_path(const struct service *service, const struct request_context *context,
                       struct own_answer *answer)
{
    (void)service;
    return !site_has_signed_paths(&context->site->site) || !is_rule_in_doubt(context) ||
           refuse(answer, 400, "The path can be read in more than one way.");
}

static bool guard_signature(const struct service *service, const struct request_context *context,
                            struct own_answer *answer)
{
    (void)service;
    const struct words *keys = &context->rule->signing_keys;
    struct span target = context->request->target;
    if (!keys->count || is_acme_challenge(target))
        return true;
    enum signature_verdict verdict = signature_check(keys, target, clock_wall());
    return verdict == SIGNATURE_VALID ||
           refuse(answer, 403,
                  verdict == SIGNATURE_EXPIRED ? "This link has expired."
                                               : "This link lacks a valid signature.");
}

static bool guard_upload(const struct service *service, const struct request_context *context,
                         struct own_answer *answer)
{
    const struct request *request = context->request;
    if (request->body_length <= config_now(service->configs)->max_upload)
        return true;
    log_recurring("refused a request from %s: %s", address_format_host(&request->client).text,
                  ADMIT_UPLOAD_TOO_LARGE);
    return refuse(answer, 413, ADMIT_UPLOAD_TOO_LARGE);
}

/* RFC 9110 section 7.6.2. */
static bool guard_forwards(const struct service *service, const struct request_context *context,
                           struct own_answer *answer)
{
    (void)service;
    const struct request *request = context->request;
    int64_t forwards;
    if (!fields_has(&request->fields, FIELD_MAX_FORWARDS) ||
        !(request_is(request, "OPTIONS") || request_is(request, "TRACE")) ||
        !span_to_number(fields_get(&request->fields, FIELD_MAX_FORWARDS), &forwards) || forwards)
        return true;
    return refuse(answer, request_is(request, "OPTIONS") ? 200 : 501,
                  "Max-Forwards ends this request at the surrogate.");
}

void admit_set_consistency(const struct service *service, const struct request_context *context)
{
    struct request *request = context->request;
    if (context->rule->force_ttl) {
        /* With force_ttl, ignore the client's no-cache, max-age and min-fresh too. */
        request->cache_control.no_cache = false;
        request->cache_control.max_age = request->cache_control.min_fresh = DIRECTIVE_ABSENT;
    }
    request->lacks_lease =
        context->site->site.is_strong && consistency_lacks_lease(service->consistency);
}

bool admit_past_guards(const struct service *service, const struct request_context *context,
                       struct own_answer *answer)
{
    static guard *const guards[] = {guard_loop,      guard_scheme, guard_route,   guard_path,
                                    guard_signature, guard_upload, guard_forwards};
    for (size_t i = 0; i < COUNT_OF(guards); i++)
        if (!guards[i](service, context, answer))
            return false;
    struct request *request = context->request;
    struct span host = context->site->site.routing_host ? admit_site_host(context) : request->host;
    if (host.data != request->host.data)
        request_set_authority(request, host);
    admit_set_consistency(service, context);
    return true;
}

/* ---- The cache's part ---- */

const char *admit_why_bypassed(const struct request_context *context)
{
    const struct request *request = context->request;
    if (context->rule->bypass)
        return "The site's rule for this path says bypass.";
    if (request->body_length != 0 || request->upgrade.length)
        return "The request has a body, or asks for another protocol.";
    if (conditional_is_for_origin(request))
        return "The request has a condition that only the origin can judge.";
    if (is_rule_in_doubt(context))
        return "The path can be read as that of more than one rule.";
    if (request_has_cookie(request, &context->rule->bypass_cookies))
        return "The request has one of the site's bypass_cookies.";
    if (span_starts_with(request->target, SPAN("/.well-known/acme-challenge/")))
        return "An ACME challenge always goes to the origin.";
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
