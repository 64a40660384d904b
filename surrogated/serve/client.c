/* The client port: who the client is, where its request goes, and what is counted and logged. */
#include "surrogated/serve/exchange_private.h"

#include <stdlib.h>

#include "common/base/log.h"
#include "common/plan/signature.h"

/* As nginx logs a client that left before its reply began. */
enum {
    STATUS_CLIENT_LEFT = 499
};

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

/* The parser lets a slightly longer target through, for the prefix that peers put before it. */
static bool refuse_long_target(struct exchange *exchange)
{
    const struct request *request = exchange->info.request;
    if (request->target.length <= TARGET_MAX_LENGTH)
        return false;
    log_recurring("refused a request from %s: %s", address_format_host(&request->client).text,
                  EXCHANGE_TARGET_TOO_LONG);
    respond_by_itself(exchange, 414, EXCHANGE_TARGET_TOO_LONG);
    return true;
}

static void give_fixed_reply(struct exchange *exchange)
{
    const struct fixed_reply *fixed = &exchange->context.rule->respond;
    struct request_facts facts = request_facts(exchange->context.request);
    bool is_markup =
        strcasestr(fixed->content_type, "html") || strcasestr(fixed->content_type, "xml");
    struct buffer body = {0};
    template_write(&fixed->body, &facts, is_markup ? TEMPLATE_HTML : TEMPLATE_TEXT, &body);
    respond_with_bytes(exchange, (int)fixed->status, fixed->content_type, buffer_span(&body));
    buffer_free(&body);
}

static void give_own_answer(struct exchange *exchange, struct own_answer *answer)
{
    if (answer->kind == ANSWER_REFUSAL)
        respond_by_itself(exchange, answer->status, answer->text);
    else if (answer->kind == ANSWER_FIXED)
        give_fixed_reply(exchange);
    else if (!status_allows_body(answer->status))
        respond_with_bytes(exchange, answer->status, NULL, SPAN(""));
    else
        respond_with_text(exchange, answer->status, answer->text);
    if (answer->kind != ANSWER_REFUSAL) {
        bool is_routed = answer->kind == ANSWER_ROUTED;
        respond_add_cache_status(exchange,
                                 is_routed ? SPAN("; detail=routed") : SPAN("; detail=rule"));
        exchange->outcome = is_routed ? "routed" : "rule";
    }
    exchange->own_answer = answer->kind;
    buffer_append_span(&exchange->reply.own_fields, buffer_span(&answer->fields));
    buffer_free(&answer->fields);
    if (answer->status == 508 && !exchange->context.rule->deny)
        account_add(exchange->context.site->account, COUNTER_ERRORS, 1);
}

static void go_on(struct exchange *exchange)
{
    struct own_answer answer = {0};
    if (admit_past_answers(exchange->service, &exchange->context, &answer))
        retrieve_begin(exchange);
    else
        give_own_answer(exchange, &answer);
}

/* ---- The password ---- */

#define LOGIN_TAG TAG('l', 'g', 'i', 'n')

struct login {
    type_tag tag;
    struct password_wait wait;
    struct body_reader upload; /* which would drop what comes while it has no reader */
};

static void close_login(struct exchange *exchange)
{
    struct login *login = TAGGED(struct login, exchange->step_state.data, LOGIN_TAG);
    passwords_cancel(exchange->service->passwords, &login->wait);
    body_reader_close(&login->upload);
    tag_clear(&login->tag);
    free(login);
    exchange->step_state = (struct step_state){0};
}

static void await_password(struct exchange *exchange)
{
    struct login *login = TAGGED(struct login, exchange->step_state.data, LOGIN_TAG);
    const struct request_context *context = &exchange->context;
    const struct request *request = context->request;
    enum password_verdict verdict =
        passwords_check(exchange->service->passwords, &context->rule->basic_auth,
                        fields_get(&request->fields, FIELD_AUTHORIZATION), &request->client,
                        &login->wait, context->wake);
    if (verdict == PASSWORD_PENDING)
        return;
    struct own_answer answer = {0};
    if (admit_by_password(context, verdict, &answer))
        go_on(exchange);
    else
        give_own_answer(exchange, &answer);
    close_login(exchange);
}

static void begin_login(struct exchange *exchange)
{
    struct login *login = memory_zeroed(1, sizeof *login);
    login->tag = LOGIN_TAG;
    if (exchange->info.upload)
        body_reader_open(&login->upload, exchange->info.upload, exchange->info.wake);
    exchange->step_state = (struct step_state){login, .close = close_login};
    exchange->step = await_password;
}

/* ---- The beginning and the end ---- */

/* It comes before the site is looked up, which may not have reached this surrogate yet. */
static bool answer_challenge(struct exchange *exchange)
{
    const struct request *request = exchange->info.request;
    struct buffer body = {0};
    if (!challenges_answer(exchange->service->challenges, request->target, &body))
        return false;
    respond_with_bytes(exchange, 200, "application/octet-stream", buffer_span(&body));
    respond_add_cache_status(exchange, SPAN("; detail=acme"));
    exchange->outcome = "acme";
    buffer_free(&body);
    return true;
}

static void choose_id(struct exchange *exchange)
{
    const struct request *request = exchange->context.request;
    struct span id =
        request && request->is_from_proxy ? request_id_among(&request->fields) : SPAN("");
    exchange->context.request_id = id.length ? id : request_id_make(exchange->own_id);
}

static void refuse(struct exchange *exchange, int status, const char *text)
{
    choose_id(exchange);
    respond_by_itself(exchange, status, text);
    edit_reply_for_client(exchange);
}

static void begin(struct exchange *exchange)
{
    const struct service *service = exchange->service;
    struct request_context *context = &exchange->context;
    struct request *request = context->request;
    believe_proxies(request, &config_now(service->configs)->trusted_proxies);
    choose_id(exchange);
    if (refuse_long_target(exchange) || answer_challenge(exchange))
        return;
    struct own_answer answer = {0};
    if (!admit_find_site(service, context, &exchange->key, &answer)) {
        give_own_answer(exchange, &answer);
        return;
    }
    account_add(context->site->account, COUNTER_REQUESTS, 1);
    if (purge_is_asked(exchange))
        exchange->step = purge_begin;
    else if (!admit_past_guards(service, context, &answer))
        give_own_answer(exchange, &answer);
    else if (context->rule->basic_auth.count)
        begin_login(exchange);
    else
        go_on(exchange);
}

/* A client that left before its reply began had none to time. */
static void count_time(const struct exchange *exchange, int64_t duration)
{
    if (exchange->step)
        return;
    bool is_tunnel = exchange->reply.status == 101;
    timings_add(&exchange->service->timings[loop_index()], exchange->source, exchange->reply.status,
                exchange->answered - exchange->began, is_tunnel ? -1 : duration);
    if (is_tunnel || !exchange->context.site)
        return;
    struct tallies *tallies = account_tallies(exchange->context.site->account);
    tallies_add(tallies, COUNTER_RESPONSES, 1);
    tallies_add(tallies, COUNTER_RESPONSE_TIME, duration);
    tallies_add(tallies, counter_of_status(exchange->reply.status), 1);
}

static void describe_request(const struct request *request, struct access_record *record)
{
    record->facts.protocol = request->version;
    record->facts.is_secure = request->is_secure;
    record->texts[ACCESS_HOST] = request->host;
    record->texts[ACCESS_METHOD] = request->method;
    record->texts[ACCESS_TARGET] = request->target;
    if (fields_has(&request->fields, FIELD_REFERER))
        record->texts[ACCESS_REFERER] = fields_get(&request->fields, FIELD_REFERER);
    if (fields_has(&request->fields, FIELD_USER_AGENT))
        record->texts[ACCESS_USER_AGENT] = fields_get(&request->fields, FIELD_USER_AGENT);
}

static void describe_plan(const struct request_context *context, struct access_record *record)
{
    const struct site *site = &context->site->site;
    struct span *texts = record->texts;
    record->facts.site = account_site(context->site->account);
    if (plan_is_always_plain(site) && !site->has_signed_paths)
        return;
    const struct named_rule *last = plan_last_rule(&context->request->plan, site);
    if (last || context->rule->prefix)
        texts[ACCESS_RULE] = span_of(last ? last->name : context->rule->prefix);
    if (context->rule->signing_keys.count)
        texts[ACCESS_TARGET] = signature_strip(texts[ACCESS_TARGET]);
    if (site->has_signed_paths && texts[ACCESS_REFERER].length)
        texts[ACCESS_REFERER] = signature_strip_url(texts[ACCESS_REFERER]);
}

static void write_to_logs(const struct exchange *exchange, int64_t now)
{
    const struct service *service = exchange->service;
    enum log_format format = config_now(service->configs)->log_format;
    if (format == LOG_OFF && !service->recent_requests)
        return;
    const struct request *request = exchange->info.request;
    struct access_record record = {
        .facts = {.time = clock_wall(),
                  .duration = now - exchange->began,
                  .bytes = exchange->sent,
                  .origin_time = exchange->trace.time,
                  .outcome = exchange->outcome,
                  .client = request ? request->client : *exchange->info.client,
                  .status = (int16_t)(exchange->step ? STATUS_CLIENT_LEFT : exchange->reply.status),
                  .origin_status = exchange->trace.status,
                  .source = (uint8_t)exchange->source},
        .texts = {[ACCESS_ID] = exchange->context.request_id,
                  [ACCESS_ORIGIN_ID] = origin_trace_id(&exchange->trace)},
    };
    if (request)
        describe_request(request, &record);
    if (request && exchange->context.site)
        describe_plan(&exchange->context, &record);
    if (service->recent_requests)
        recent_requests_add(service->recent_requests, loop_index(), &record, now);
    if (format != LOG_OFF)
        access_log_add(service->access_log, format, &record);
}

static void finish(struct exchange *exchange)
{
    deliver_count_demand(exchange);
    int64_t now = clock_steady();
    count_time(exchange, now - exchange->began);
    if (exchange->step && exchange->handle.fill)
        exchange->trace = fill_handle_trace(&exchange->handle);
    write_to_logs(exchange, now);
}

const struct port_handler client_port = {
    .begin = begin, .refuse = refuse, .edit_reply = edit_reply_for_client, .finish = finish};
