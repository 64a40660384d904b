/* What may stop a client's request before the cache. Each guard is true if it may go on. */
#include "surrogated/serve/admit.h"

#include <inttypes.h>

#include "common/base/log.h"
#include "common/plan/signature.h"
#include "surrogated/access/cors.h"
#include "surrogated/http/links.h"

/* Takes over the URL, to which it adds the target as the client typed it. */
static void write_location(struct own_answer *answer, struct buffer *base,
                           const struct request *request)
{
    buffer_append_span(base, request->path_token);
    buffer_append_span(base, request->target);
    field_write(&answer->fields, SPAN("Location"), buffer_span(base));
    buffer_free(base);
}

static bool guard_loop(const struct service *service, const struct request_context *context,
                       struct own_answer *answer)
{
    return !fields_have_member(&context->request->fields, FIELD_CDN_LOOP,
                               span_of(service->loop_mark)) ||
           admit_refuse(answer, 508, "The site's origin leads back to this surrogate.");
}

static bool guard_scheme(const struct service *service, const struct request_context *context,
                         struct own_answer *answer)
{
    const struct request *request = context->request;
    if (!context->rule->redirect_https || request->is_secure || !request->host.length ||
        !span_starts_with(request->target, SPAN("/")) || target_is_acme_challenge(request->target))
        return true;
    struct buffer base = {0};
    admit_write_base_url(service, request, true, &base);
    write_location(answer, &base, request);
    return admit_refuse(answer, request_is_get_or_head(request) ? 301 : 308,
                        "This site is served over HTTPS.");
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
        !span_starts_with(request->target, SPAN("/")) ||
        target_is_acme_challenge(request->target) ||
        !router_choose(service->router, &request->client,
                       request->is_secure ? ROUTER_HTTPS : ROUTER_HTTP, &choice))
        return true;
    struct buffer base = {0};
    buffer_format(&base, "%s://%s.%.*s", request->is_secure ? "https" : "http", choice.label,
                  SPAN_ARGS(request->host));
    if (choice.port != (request->is_secure ? 443 : 80))
        buffer_format(&base, ":%d", choice.port);
    write_location(answer, &base, request);
    answer->kind = ANSWER_ROUTED;
    return admit_refuse(answer, request_is_get_or_head(request) ? 302 : 307,
                        "Another name serves this.");
}

static bool guard_plan(const struct request_context *context, struct own_answer *answer)
{
    const char *fault = context->request->plan.fault;
    if (context->rule->deny)
        return admit_refuse(answer, (int)context->rule->deny,
                            context->rule->deny == 404 ? "Not found." : "This request is denied.");
    return !fault || admit_refuse(answer, 400, fault);
}

static bool ask_to_wait(struct own_answer *answer, int64_t wait)
{
    buffer_format(&answer->fields, "Retry-After: %" PRId64 "\r\n", (wait + SECOND - 1) / SECOND);
    return admit_refuse(answer, 429, "Too many requests. Try again later.");
}

static bool guard_rate(const struct service *service, const struct request_context *context,
                       struct own_answer *answer)
{
    const struct rate_limits *limits = &context->rule->rate_limits;
    if (!limits->count || context->is_explained)
        return true;
    struct request_facts facts = request_facts(context->request);
    int64_t wait = rate_table_take_all(service->rate_table, limits, &facts, clock_steady());
    return !wait || ask_to_wait(answer, wait);
}

/* A browser sends no password, cookie or token with a preflight. */
static bool guard_preflight(const struct request_context *context, struct own_answer *answer)
{
    const struct cors *cors = &context->rule->cors;
    if (!cors->origins.count || !cors_is_preflight(context->request))
        return true;
    if (!cors_answer_preflight(cors, context->request, &answer->fields))
        return admit_refuse(answer, 403, "That origin may not use this method here.");
    answer->kind = ANSWER_OF_RULE;
    return admit_refuse(answer, 204, "The preflight is allowed.");
}

static bool guard_signature(const struct request_context *context, struct own_answer *answer)
{
    const struct words *keys = &context->rule->signing_keys;
    if (!rule_needs_signature(context->rule, context->request->target))
        return true;
    struct request_facts facts = request_facts(context->request);
    enum signature_verdict verdict =
        signature_check_request(keys, &facts, context->request->path_token, clock_wall());
    return verdict == SIGNATURE_VALID ||
           admit_refuse(answer, 403,
                        verdict == SIGNATURE_EXPIRED ? "This link has expired."
                                                     : "This link lacks a valid signature.");
}

/* Within the site, a client needs its token at the new address too. */
static void write_redirect(const struct request_context *context, struct buffer *fields)
{
    const struct request *request = context->request;
    struct request_facts facts = request_facts(request);
    struct buffer url = {0};
    template_write(&context->rule->redirect, &facts, TEMPLATE_URL, &url);
    struct link link;
    bool keeps_token = request->path_token.length && link_parse(buffer_span(&url), &link) &&
                       link_is_within_site(&link, &context->site->site, request) &&
                       span_starts_with(link.rest, SPAN("/"));
    size_t before = keeps_token ? url.length - link.rest.length : 0;
    buffer_format(fields, "Location: %.*s%.*s%s\r\n", (int)before, url.data,
                  keeps_token ? (int)request->path_token.length : 0,
                  keeps_token ? request->path_token.data : "", url.data + before);
    buffer_free(&url);
}

static bool guard_answer(const struct request_context *context, struct own_answer *answer)
{
    const struct rule *rule = context->rule;
    if (rule->respond.status) {
        answer->kind = ANSWER_FIXED;
        return admit_refuse(answer, (int)rule->respond.status,
                            "The site has a fixed response for this.");
    }
    if (!rule->redirect.text)
        return true;
    write_redirect(context, &answer->fields);
    answer->kind = ANSWER_OF_RULE;
    return admit_refuse(answer, (int)rule->redirect_status, "This is at another address.");
}

struct upload_limit admit_upload_limit(const struct service *service,
                                       const struct request_context *context)
{
    static const char of_site[] = "The request's body is above the site's max_upload.";
    const struct rule *rule = context->rule;
    struct upload_limit limit = {config_now(service->configs)->max_upload,
                                 "The request's body is above the limit of --max-upload."};
    if (rule && rule->max_upload.is_set)
        limit = (struct upload_limit){rule->max_upload.bytes, of_site};
    if (rule && rule->upload_cap.is_set && rule->upload_cap.bytes < limit.bytes)
        limit = (struct upload_limit){rule->upload_cap.bytes, of_site};
    return limit;
}

static bool guard_upload(const struct service *service, const struct request_context *context,
                         struct own_answer *answer)
{
    const struct request *request = context->request;
    if (request->body_length <= 0)
        return true;
    struct upload_limit limit = admit_upload_limit(service, context);
    if (request->body_length <= limit.bytes)
        return true;
    log_recurring("refused a request from %s: %s", address_format_host(&request->client).text,
                  limit.refusal);
    return admit_refuse(answer, 413, limit.refusal);
}

/* RFC 9110 section 7.6.2. */
static bool guard_forwards(const struct request_context *context, struct own_answer *answer)
{
    const struct request *request = context->request;
    int64_t forwards;
    if (!fields_has(&request->fields, FIELD_MAX_FORWARDS) ||
        !(request_is(request, "OPTIONS") || request_is(request, "TRACE")) ||
        !span_to_number(fields_get(&request->fields, FIELD_MAX_FORWARDS), &forwards) || forwards)
        return true;
    return admit_refuse(answer, request_is(request, "OPTIONS") ? 200 : 501,
                        "Max-Forwards ends this request at the surrogate.");
}

/* ---- In their order ---- */

bool admit_past_guards(const struct service *service, const struct request_context *context,
                       struct own_answer *answer)
{
    return guard_loop(service, context, answer) && guard_scheme(service, context, answer) &&
           guard_route(service, context, answer) && guard_plan(context, answer) &&
           guard_rate(service, context, answer) && guard_preflight(context, answer) &&
           guard_signature(context, answer);
}

/* The password is the surrogate's, and not the origin's. Without it the reply can be cached. */
bool admit_by_password(const struct request_context *context, enum password_verdict verdict,
                       struct own_answer *answer)
{
    if (verdict == PASSWORD_BUSY)
        return ask_to_wait(answer, SECOND);
    if (verdict == PASSWORD_RIGHT) {
        request_drop_field(context->request, FIELD_AUTHORIZATION);
        return true;
    }
    buffer_append_text(&answer->fields,
                       "WWW-Authenticate: Basic realm=\"Restricted\", charset=\"UTF-8\"\r\n");
    return admit_refuse(answer, 401, "This needs a user name and a password.");
}

bool admit_past_answers(const struct service *service, const struct request_context *context,
                        struct own_answer *answer)
{
    struct request *request = context->request;
    struct span host = context->site->site.routing_host ? admit_site_host(context) : request->host;
    if (host.data != request->host.data)
        request_set_authority(request, host);
    admit_set_consistency(service, context);
    return guard_answer(context, answer) && guard_upload(service, context, answer) &&
           guard_forwards(context, answer);
}
