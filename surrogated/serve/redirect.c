/*
 * Where a reply sends its client, as far as that differs between clients and so cannot be stored:
 * the name that the client knows the site by, and its own query parameters.
 */
#include "surrogated/serve/exchange_private.h"

#include "surrogated/http/links.h"

static bool has_parameter(struct span query, struct span name)
{
    while (query.length) {
        struct span value = span_cut(&query, '&');
        if (span_equal(span_cut(&value, '='), name))
            return true;
    }
    return false;
}

/* The origin has not seen those that the key leaves out, so it could not pass them on itself. */
static void write_with_parameters(const struct request_context *context, struct span url,
                                  struct buffer *out)
{
    struct span fragment = url;
    struct span before = span_cut(&fragment, '#');
    struct span present = before;
    const char *separator = span_cut(&present, '?').length == before.length ? "?"
                            : present.length                                ? "&"
                                                                            : "";
    buffer_append_span(out, before);
    struct span own = context->request->target;
    span_cut(&own, '?');
    while (own.length && !has_parameter(present, SPAN(RULE_SIGNATURE))) {
        struct span parameter = span_cut(&own, '&');
        struct span value = parameter;
        struct span name = span_cut(&value, '=');
        if (name.length && rule_leaves_out(context->rule, name) && !has_parameter(present, name)) {
            buffer_format(out, "%s%.*s", separator, SPAN_ARGS(parameter));
            separator = "&";
        }
    }
    buffer_append_span(out, span_skip(url, before.length));
}

static void write_location(const struct exchange *exchange, struct span url, struct buffer *out)
{
    const struct request_context *context = &exchange->context;
    const struct site *site = &context->site->site;
    struct link link;
    bool is_http = link_parse(url, &link);
    bool is_within = is_http && link_is_within_site(&link, site, context->request);
    if (is_http && context->request->host.length &&
        link_names_origin(&link, site, context->request)) {
        admit_write_base_url(
            exchange->service, context->request,
            context->request->is_secure || link_is_upgrade(&link, site, context->request), out);
        url = link.rest;
        is_within = true;
    }
    if (is_within && span_starts_with(url, SPAN("/")) && !span_starts_with(url, SPAN("//")))
        buffer_append_span(out, context->request->path_token);
    if (is_within && !exchange->cache_status.is_passed && !request_is_signed(context->request))
        write_with_parameters(context, url, out);
    else
        buffer_append_span(out, url);
}

/* A registry's clients ask for a token at the realm of its challenge, which must be absolute. */
static void write_challenge(const struct exchange *exchange, struct span value, struct buffer *out)
{
    const struct request_context *context = &exchange->context;
    const struct span start = SPAN("Bearer realm=\"");
    struct span rest = span_skip(value, start.length);
    struct link link;
    if (span_starts_with_nocase(value, start) && link_parse(span_cut(&rest, '"'), &link) &&
        link_names_origin(&link, &context->site->site, context->request)) {
        buffer_append_span(out, start);
        admit_write_base_url(exchange->service, context->request, context->request->is_secure, out);
        value = span_skip(value, (size_t)(link.rest.data - value.data));
    }
    buffer_append_span(out, value);
}

void redirect_adapt(struct exchange *exchange)
{
    struct reply *reply = &exchange->reply;
    bool is_challenge = reply->status == 401;
    struct span wanted = is_challenge ? SPAN("www-authenticate") : SPAN("location");
    struct buffer fields = {0};
    struct span runs[] = {reply_stored_lines(reply), buffer_span(&reply->own_fields)};
    for (size_t i = 0; i < COUNT_OF(runs); i++) {
        for (struct span name, value; field_next_line(&runs[i], &name, &value);) {
            buffer_format(&fields, "%.*s: ", SPAN_ARGS(name));
            if (!span_equal_nocase(name, wanted))
                buffer_append_span(&fields, value);
            else
                (is_challenge ? write_challenge : write_location)(exchange, value, &fields);
            buffer_append_text(&fields, "\r\n");
        }
    }
    buffer_free(&reply->own_fields);
    reply->own_fields = fields;
    reply->stored = NULL;
}
