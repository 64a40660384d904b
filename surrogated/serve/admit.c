/* A client's first step: who asks, for which site, whether they may, and whether the cache counts.
 */
#include "surrogated/serve/exchange_private.h"

#include <stdlib.h>

#include "common/base/log.h"
#include "surrogated/http/conditional.h"
#include "surrogated/serve/signature.h"

/* Some proxies add the port. What cannot be read stands as 0.0.0.0, which has nobody's rights. */
static struct address read_hop(struct span text)
{
    struct address address;
    struct error unused;
    if (!address_parse_host(text, &address)) {
        char *copy = span_copy(text);
        if (!text.length || !strchr("[0123456789", copy[0]) ||
            !address_parse(copy, &address, &unused))
            address_parse_host(SPAN("0.0.0.0"), &address);
        free(copy);
    }
    address_unmap(&address);
    return address;
}

/*
 * Each trusted proxy vouches for the address before its own in X-Forwarded-For. The fields are cut
 * at every comma: a client's open quote must not swallow what a proxy has appended.
 */
static void believe_proxies(struct request *request, const struct networks *trusted)
{
    if (!networks_contain(trusted, &request->client))
        return;
    request->is_from_proxy = true;
    bool has_client = false;
    for (size_t i = 0; i < request->fields.count; i++) {
        const struct field *field = &request->fields.items[i];
        for (struct span rest = field->value; rest.length && field->id == FIELD_X_FORWARDED_FOR;) {
            struct address hop = read_hop(span_trim(span_cut(&rest, ',')));
            if (!has_client || !networks_contain(trusted, &hop))
                request->client = hop;
            has_client = true;
        }
        for (struct span rest = field->value; rest.length && field->id == FIELD_X_FORWARDED_PROTO;)
            request->is_secure = span_equal_nocase(span_trim(span_cut(&rest, ',')), SPAN("https"));
    }
}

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

static void redirect_to_https(struct exchange *exchange)
{
    const struct request *request = exchange->info.request;
    bool keeps_method = !request_is(request, "GET") && !request_is(request, "HEAD");
    respond_by_itself(exchange, keeps_method ? 308 : 301, "This site is served over HTTPS.");
    struct buffer *fields = &exchange->reply.own_fields;
    buffer_append_text(fields, "Location: ");
    redirect_write_base(exchange, true, fields);
    buffer_format(fields, "%.*s\r\n", SPAN_ARGS(request->target));
}

/* These answer the request, and are then true. */
typedef bool guard(struct exchange *exchange);

static bool guard_loop(struct exchange *exchange)
{
    if (!fields_have_member(&exchange->info.request->fields, FIELD_CDN_LOOP,
                            span_of(exchange->service->loop_mark)))
        return false;
    respond_by_itself(exchange, 508, "The site's origin leads back to this surrogate.");
    if (exchange->info.port == PORT_CLIENT)
        account_add(exchange->context.site->account, COUNTER_ERRORS, 1);
    return true;
}

/* HTTP/1.1 lets a little more through, for the prefix that peers put before a target. */
static bool guard_target(struct exchange *exchange)
{
    const struct request *request = exchange->info.request;
    if (request->target.length <= KEY_MAX_PATH)
        return false;
    log_recurring("refused a request from %s: %s", address_format_host(&request->client).text,
                  EXCHANGE_TARGET_TOO_LONG);
    respond_by_itself(exchange, 414, EXCHANGE_TARGET_TOO_LONG);
    return true;
}

static bool guard_upload(struct exchange *exchange)
{
    const struct request *request = exchange->info.request;
    if (request->body_length <= config_now(exchange->service->configs)->max_upload)
        return false;
    log_recurring("refused a request from %s: %s", address_format_host(&request->client).text,
                  EXCHANGE_UPLOAD_TOO_LARGE);
    respond_by_itself(exchange, 413, EXCHANGE_UPLOAD_TOO_LARGE);
    return true;
}

/* RFC 9110 section 7.6.2. */
static bool guard_forwards(struct exchange *exchange)
{
    const struct request *request = exchange->info.request;
    int64_t forwards;
    if (!fields_has(&request->fields, FIELD_MAX_FORWARDS) ||
        !(request_is(request, "OPTIONS") || request_is(request, "TRACE")) ||
        !span_to_number(fields_get(&request->fields, FIELD_MAX_FORWARDS), &forwards) || forwards)
        return false;
    respond_by_itself(exchange, request_is(request, "OPTIONS") ? 200 : 501,
                      "Max-Forwards ends this request at the surrogate.");
    return true;
}

static bool guard_scheme(struct exchange *exchange)
{
    const struct request *request = exchange->info.request;
    if (!exchange->context.rule->redirect_https || request->is_secure || !request->host.length ||
        !span_starts_with(request->target, SPAN("/")) || is_acme_challenge(request->target))
        return false;
    redirect_to_https(exchange);
    return true;
}

/* An authority that checks this very name is not sent to another. */
static bool guard_route(struct exchange *exchange)
{
    return exchange->context.site->site.routing_host &&
           !is_acme_challenge(exchange->context.request->target) && route_redirect(exchange);
}

static bool is_rule_in_doubt(const struct request_context *context)
{
    return site_rule_is_in_doubt(&context->site->site, context->request->target, context->rule);
}

static bool guard_path(struct exchange *exchange)
{
    if (!site_has_signed_paths(&exchange->context.site->site) ||
        !is_rule_in_doubt(&exchange->context))
        return false;
    respond_by_itself(exchange, 400, "The path can be read in more than one way.");
    return true;
}

static bool guard_signature(struct exchange *exchange)
{
    const struct words *keys = &exchange->context.rule->signing_keys;
    struct span target = exchange->info.request->target;
    if (!keys->count || is_acme_challenge(target))
        return false;
    enum signature_verdict verdict = signature_check(keys, target, clock_wall());
    if (verdict != SIGNATURE_VALID)
        respond_by_itself(exchange, 403,
                          verdict == SIGNATURE_EXPIRED ? "This link has expired."
                                                       : "This link lacks a valid signature.");
    return verdict != SIGNATURE_VALID;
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
    if (is_rule_in_doubt(context))
        return "The path can be read as that of more than one rule.";
    if (request_has_cookie(request, &context->rule->bypass_cookies))
        return "The request has one of the site's bypass_cookies.";
    if (span_starts_with(request->target, SPAN("/.well-known/acme-challenge/")))
        return "An ACME challenge always goes to the origin.";
    return NULL;
}

bool admit_find_site(struct exchange *exchange)
{
    struct request_context *context = &exchange->context;
    if (exchange->service->consistency->is_duplicate) {
        respond_by_itself(exchange, 503, CONSISTENCY_DUPLICATE);
        return false;
    }
    context->view = sites_view(exchange->service->sites);
    context->site = context->view ? site_view_by_host(context->view, context->request->host) : NULL;
    if (!context->site && exchange->service->consistency->is_removed)
        respond_by_itself(exchange, 503, "This surrogate was removed from its fleet.");
    else if (!context->view)
        respond_by_itself(exchange, 503, "This surrogate has not yet heard from its controller.");
    else if (!context->site)
        respond_by_itself(exchange, 421, "No site here has that host name.");
    if (!context->site)
        return false;
    context->rule = site_rule(&context->site->site, context->request->target);
    struct span host = route_site_host(context);
    if (context->site->site.preserve_host && host.data == context->request->host.data)
        host = request_host_and_port(context->request);
    key_make_by_rule(&exchange->key, &context->site->site, context->rule, host,
                     context->request->target);
    return true;
}

void admit_set_consistency(const struct exchange *exchange)
{
    const struct request_context *context = &exchange->context;
    struct request *request = context->request;
    if (context->rule->force_ttl) {
        /* A lifetime that the origin cannot shorten is not the client's to shorten either. */
        request->cache_control.no_cache = false;
        request->cache_control.max_age = request->cache_control.min_fresh = DIRECTIVE_ABSENT;
    }
    request->lacks_lease =
        context->site->site.is_strong && consistency_lacks_lease(exchange->service->consistency);
}

bool admit_past_guards(struct exchange *exchange)
{
    static guard *const guards[] = {guard_loop,      guard_scheme, guard_route,   guard_path,
                                    guard_signature, guard_upload, guard_forwards};
    for (size_t i = 0; i < COUNT_OF(guards); i++)
        if (guards[i](exchange))
            return false;
    struct request *request = exchange->context.request;
    struct span host = route_site_host(&exchange->context);
    if (host.data != request->host.data)
        request_set_authority(request, host);
    admit_set_consistency(exchange);
    return true;
}

void admit_client(struct exchange *exchange)
{
    struct request_context *context = &exchange->context;
    struct request *request = context->request;
    believe_proxies(request, &config_now(exchange->service->configs)->trusted_proxies);
    if (guard_target(exchange) || !admit_find_site(exchange))
        return;
    account_add(context->site->account, COUNTER_REQUESTS, 1);
    if (purge_is_asked(exchange))
        exchange->step = purge_begin;
    else if (!admit_past_guards(exchange))
        return;
    else if (!request_is(request, "GET") && !request_is(request, "HEAD"))
        client_pass(exchange, "method");
    else if (admit_why_bypassed(context))
        client_pass(exchange, "bypass");
    else
        exchange->step = client_look_up;
}
