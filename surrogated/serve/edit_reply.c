/* What is done to a client's reply once it is ready. None of it is stored, so it holds on hits too.
 */
#include "surrogated/serve/exchange_private.h"

#include "surrogated/access/cors.h"

typedef bool field_filter(const struct exchange *exchange, struct span name);

/* Afterwards all of the reply's fields are its own. */
static void drop_fields(struct exchange *exchange, field_filter *is_dropped)
{
    struct reply *reply = &exchange->reply;
    struct buffer fields = {0};
    buffer_reserve(&fields, reply_stored_lines(reply).length + reply->own_fields.length + 256);
    struct span runs[] = {reply_stored_lines(reply), buffer_span(&reply->own_fields)};
    for (size_t i = 0; i < COUNT_OF(runs); i++)
        for (struct span name, value; field_next_line(&runs[i], &name, &value);)
            if (!is_dropped(exchange, name))
                field_write(&fields, name, value);
    buffer_free(&reply->own_fields);
    reply->own_fields = fields;
    reply->stored = NULL;
}

static bool is_among(struct span name, const char *const *names)
{
    for (; *names; names++)
        if (span_equal_nocase(name, span_of(*names)))
            return true;
    return false;
}

/* ---- The request's id ---- */

static bool is_request_id(const struct exchange *exchange, struct span name)
{
    (void)exchange;
    return field_identify(name) == FIELD_X_REQUEST_ID;
}

/* An object that an older release stored may have the id that its origin gave. */
static void add_request_id(struct exchange *exchange)
{
    if (exchange->object && fields_has(&exchange->object->head->fields, FIELD_X_REQUEST_ID))
        drop_fields(exchange, is_request_id);
    struct buffer *fields = &exchange->reply.own_fields;
    buffer_append_text(fields, REQUEST_ID_FIELD ": ");
    buffer_append_span(fields, exchange->context.request_id);
    buffer_append_text(fields, "\r\n");
}

/* ---- Alt-Svc ---- */

static bool is_alt_svc(const struct exchange *exchange, struct span name)
{
    (void)exchange;
    return field_identify(name) == FIELD_ALT_SVC;
}

/*
 * An origin's own Alt-Svc tells of its ports, not ours. Where HTTP/3 has the numbers of the TLS
 * ports, the one in the client's URL is right even if a container's ports are mapped to others.
 */
static void offer_http3(struct exchange *exchange)
{
    const struct request *request = exchange->context.request;
    const struct runtime_config *config = config_now(exchange->service->configs);
    if (!config->quic_port || !request || !request->is_secure || request->is_from_proxy)
        return;
    if (exchange->object && fields_has(&exchange->object->head->fields, FIELD_ALT_SVC))
        drop_fields(exchange, is_alt_svc);
    struct buffer *fields = &exchange->reply.own_fields;
    buffer_append_text(fields, "Alt-Svc: h3=\":");
    buffer_append_number(fields, !config->quic_mirrors_tls ? config->quic_port
                                 : request->port           ? request->port
                                                           : 443);
    buffer_append_text(fields, "\"; ma=86400\r\n");
}

/* ---- error_pages ---- */

static bool describes_body(const struct exchange *exchange, struct span name)
{
    static const char *const names[] = {
        "content-type",   "content-encoding", "content-language", "content-disposition", "etag",
        "content-digest", "content-md5",      "content-location", "last-modified",       NULL};
    (void)exchange;
    return is_among(name, names);
}

static void show_error_page(struct exchange *exchange, const struct text_template *page)
{
    drop_fields(exchange, describes_body);
    buffer_append_text(&exchange->reply.own_fields, "Content-Type: text/html; charset=utf-8\r\n");
    exchange_drop_object(exchange);
    fill_handle_close(&exchange->handle);
    struct request_facts facts = request_facts(exchange->context.request);
    struct buffer body = {0};
    template_write(page, &facts, TEMPLATE_HTML, &body);
    respond_replace_body(exchange, buffer_span(&body));
    buffer_free(&body);
}

/* ---- cors ---- */

static bool is_of_cors(const struct exchange *exchange, struct span name)
{
    (void)exchange;
    return cors_replaces(name);
}

static void add_cors(struct exchange *exchange)
{
    const struct request_context *context = &exchange->context;
    if (exchange->own_answer != ANSWER_OF_RULE) /* whose fields are ours already */
        drop_fields(exchange, is_of_cors);
    if (exchange->own_answer == ANSWER_OF_RULE || !cors_is_preflight(context->request))
        cors_write_fields(&context->rule->cors, context->request, &exchange->reply.own_fields);
}

/* ---- add_headers ---- */

/* A lifetime that is meant for a site's files must not make browsers keep its errors. */
static bool is_in_force(const struct exchange *exchange, size_t index)
{
    const struct header_edits *edits = &exchange->context.rule->add_headers;
    bool is_content = exchange->object || exchange->own_answer == ANSWER_FIXED ||
                      exchange->own_answer == ANSWER_OF_RULE;
    return !rule_header_is_overridden(edits, index) &&
           ((is_content && exchange->reply.status < 400) ||
            !is_among(span_of(edits->items[index].name),
                      (const char *[]){"cache-control", "expires", NULL}));
}

static bool is_replaced(const struct exchange *exchange, struct span name)
{
    const struct header_edits *edits = &exchange->context.rule->add_headers;
    for (size_t i = 0; i < edits->count; i++)
        if (span_equal_nocase(span_of(edits->items[i].name), name) && is_in_force(exchange, i) &&
            !(edits->items[i].value.text[0] && rule_header_accumulates(name)))
            return true;
    return false;
}

static void add_headers(struct exchange *exchange)
{
    const struct header_edits *edits = &exchange->context.rule->add_headers;
    struct request_facts facts = request_facts(exchange->context.request);
    struct buffer *fields = &exchange->reply.own_fields;
    drop_fields(exchange, is_replaced);
    for (size_t i = 0; i < edits->count; i++) {
        if (!edits->items[i].value.text[0] || !is_in_force(exchange, i))
            continue;
        buffer_append_text(fields, edits->items[i].name);
        buffer_append_text(fields, ": ");
        template_write(&edits->items[i].value, &facts, TEMPLATE_HEADER, fields);
        buffer_append_text(fields, "\r\n");
    }
}

void edit_reply_for_client(struct exchange *exchange)
{
    add_request_id(exchange);
    offer_http3(exchange);
    const struct rule *rule = exchange->context.rule;
    if (!rule)
        return;
    if (exchange->reply.status >= 400 && exchange->own_answer != ANSWER_FIXED) {
        const struct status_value *entry =
            rule_find_status(&rule->error_pages, exchange->reply.status);
        if (entry && entry->page.text[0])
            show_error_page(exchange, &entry->page);
    }
    if (rule->cors.origins.count)
        add_cors(exchange);
    if (rule->add_headers.count)
        add_headers(exchange);
}
