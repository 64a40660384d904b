#include "controller/api/server/exchange.h"

#include <stdlib.h>
#include <sys/param.h>
#include <sys/stat.h>

#include "common/base/buffer.h"
#include "common/base/clock.h"
#include "common/base/json_size.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "controller/api/problem.h"
#include "controller/api/routes/health_routes.h"
#include "controller/api/routes/routes.h"
#include "controller/api/server/access.h"
#include "controller/api/server/audited.h"
#include "controller/api/server/input.h"

/* The dashboard may load and call only this server, and cannot turn text into markup. */
#define CONTENT_POLICY                                                                      \
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src " \
    "'self'; "                                                                              \
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "                         \
    "require-trusted-types-for 'script'; trusted-types 'none'"

/* All tenants share their role's room for bodies, and no single call may fill it. */
#define LARGEST_OF_TENANT ((size_t)4 * MIB)

/* Closing on an unread body can cost the client our reply, so a small one is read first. */
enum {
    LARGEST_DISCARDED = 4 * 1024 * 1024
};

/* One request, over the several callbacks that deliver it. */
struct exchange {
    struct call call;
    const struct route *route;
    int64_t began;
    bool refused;
    size_t received;
    size_t discarded;
    struct buffer body; /* empty if the route takes none, whatever was sent */
    struct body_claim claim;
};

static const char *header(struct MHD_Connection *connection, const char *name)
{
    return MHD_lookup_connection_value(connection, MHD_HEADER_KIND, name);
}

static enum MHD_Result on_parameter(void *context, enum MHD_ValueKind kind, const char *name,
                                    const char *value)
{
    (void)kind;
    struct exchange *exchange = context;
    exchange->refused = *name && !input_add_parameter(&exchange->call, exchange->route,
                                                      span_of(name), span_of(value ? value : ""));
    return exchange->refused ? MHD_NO : MHD_YES;
}

/* Several lines of one header are one list. */
static void join_line(char **list, const char *line)
{
    char *earlier = *list;
    *list = memory_format("%s%s%s", earlier ? earlier : "", earlier ? "," : "", line ? line : "");
    free(earlier);
}

static enum MHD_Result on_header(void *context, enum MHD_ValueKind kind, const char *name,
                                 const char *value)
{
    (void)kind;
    struct precondition *precondition = context;
    if (span_equal_nocase(span_of(name), SPAN(MHD_HTTP_HEADER_IF_MATCH)))
        join_line(&precondition->if_match, value);
    else if (span_equal_nocase(span_of(name), SPAN(MHD_HTTP_HEADER_IF_NONE_MATCH)))
        join_line(&precondition->if_none_match, value);
    return MHD_YES;
}

static bool admit_size(struct exchange *exchange, size_t size, const char *complaint)
{
    struct call *call = &exchange->call;
    size_t limit = route_body_limit(exchange->route);
    if (caller_tenant(&call->caller))
        limit = MIN(limit, LARGEST_OF_TENANT);
    if (size > limit)
        return REFUSE(&call->fault, FAULT_TOO_LARGE, "the body %s %s, which is this route's limit",
                      complaint, units_format_size((int64_t)limit).text);
    return !exchange->route->body || body_claim_raise(&exchange->claim, size, &call->fault);
}

static bool admit_length(struct exchange *exchange, size_t length)
{
    return admit_size(exchange, length, "is larger than");
}

static bool admit_values(struct exchange *exchange)
{
    return admit_size(exchange, json_size_of(buffer_span(&exchange->body)),
                      "has so many values that it counts as more than");
}

static void drop_body(struct exchange *exchange)
{
    buffer_free(&exchange->body);
    json_decref(exchange->call.body);
    exchange->call.body = NULL;
    body_claim_release(&exchange->claim);
}

static size_t declared_length(struct MHD_Connection *connection)
{
    const char *text = header(connection, MHD_HTTP_HEADER_CONTENT_LENGTH);
    int64_t length = 0;
    return text && span_to_number(span_of(text), &length) ? (size_t)length : 0;
}

struct address exchange_client_of(struct MHD_Connection *connection)
{
    const struct sockaddr *peer =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CLIENT_ADDRESS)->client_addr;
    struct address client = {0};
    client.length = peer->sa_family == AF_INET6 ? sizeof client.v6 : sizeof client.v4;
    memcpy(&client.v6, peer, client.length);
    address_unmap(&client);
    return client;
}

static bool check_client(const struct entrance *entrance, struct MHD_Connection *connection,
                         struct call *call)
{
    struct address client = exchange_client_of(connection);
    call->client = address_format_host(&client);
    call->is_local = address_is_loopback(&client) && !header(connection, "Forwarded") &&
                     !header(connection, "X-Forwarded-For") && !header(connection, "X-Real-IP");
    return !entrance->loopback_only || address_is_loopback(&client) ||
           REFUSE(&call->fault, FAULT_FORBIDDEN,
                  "plain HTTP is served only on loopback; use https:// with the same port, or "
                  "start the controller with --allow-plaintext if the network is trusted");
}

static bool accept_head(const struct entrance *entrance, struct MHD_Connection *connection,
                        const char *method, const char *path, struct exchange *exchange)
{
    struct call *call = &exchange->call;
    if (!check_client(entrance, connection, call) ||
        !access_admit(call, method, path, header(connection, MHD_HTTP_HEADER_AUTHORIZATION),
                      &exchange->route))
        return false;
    exchange->claim = (struct body_claim){entrance->room, .role = call->caller.role};
    MHD_get_connection_values(connection, MHD_HEADER_KIND, on_header, &call->precondition);
    MHD_get_connection_values(connection, MHD_GET_ARGUMENT_KIND, on_parameter, exchange);
    return !exchange->refused && input_check_target(call, exchange->route) &&
           access_check_name(call) && access_check_sites(call, exchange->route) &&
           admit_length(exchange, declared_length(connection));
}

/* `type` is NULL for no body. */
static struct MHD_Response *add_headers(struct MHD_Response *response, const char *type)
{
    if (type)
        MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, type);
    MHD_add_response_header(response, MHD_HTTP_HEADER_CACHE_CONTROL, "no-store");
    MHD_add_response_header(response, "X-Content-Type-Options", "nosniff");
    MHD_add_response_header(response, "Content-Security-Policy", CONTENT_POLICY);
    MHD_add_response_header(response, "Referrer-Policy", "no-referrer");
    return response;
}

/* Takes over `body`, which may be NULL. */
static struct MHD_Response *make_response(char *body, const char *type)
{
    struct MHD_Response *response =
        MHD_create_response_from_buffer(body ? strlen(body) : 0, body, MHD_RESPMEM_MUST_FREE);
    if (!response) {
        free(body);
        return NULL;
    }
    return add_headers(response, body ? type : NULL);
}

/* The call keeps both parts, since it is freed only when its request is complete. */
static struct MHD_Response *make_split_response(const struct call *call, const char *type)
{
    const struct buffer *rest = &call->reply_rest->bytes;
    struct MHD_IoVec parts[] = {{call->reply, strlen(call->reply)}, {rest->data, rest->length}};
    struct MHD_Response *response =
        MHD_create_response_from_iovec(parts, COUNT_OF(parts), NULL, NULL);
    return response ? add_headers(response, type) : NULL;
}

/* Takes over the call's reply. */
static struct MHD_Response *make_success(struct call *call, const char *type)
{
    if (call->reply_rest)
        return make_split_response(call, type);
    if (call->reply_file < 0) {
        char *body = call->reply;
        call->reply = NULL;
        return make_response(body, type);
    }
    struct stat file;
    struct MHD_Response *response =
        fstat(call->reply_file, &file) == 0
            ? MHD_create_response_from_fd64((uint64_t)file.st_size, call->reply_file)
            : NULL;
    if (!response)
        return NULL;
    call->reply_file = -1;
    return add_headers(response, type);
}

static enum MHD_Result send_response(struct MHD_Connection *connection, unsigned status,
                                     struct MHD_Response *response)
{
    if (!response)
        return MHD_NO;
    enum MHD_Result queued = MHD_queue_response(connection, status, response);
    MHD_destroy_response(response);
    return queued;
}

static enum MHD_Result send_fault(struct MHD_Connection *connection, const char *path,
                                  const struct fault *fault)
{
    if (fault->kind == FAULT_INTERNAL)
        log_recurring("%s: %s", path, fault->error.message);
    else if (route_realm_of(path) == REALM_FLEET && fault->kind != FAULT_UNAVAILABLE &&
             fault->kind != FAULT_NAME_TAKEN)
        log_recurring("refused a surrogate's call of %s: %s", path, fault->error.message);

    struct MHD_Response *response = make_response(problem_format(fault), PROBLEM_TYPE);
    if (response && fault->kind == FAULT_UNAUTHORIZED)
        MHD_add_response_header(response, MHD_HTTP_HEADER_WWW_AUTHENTICATE, "Bearer");
    if (response && fault->kind == FAULT_METHOD) {
        char *methods = route_allowed_methods(path);
        MHD_add_response_header(response, MHD_HTTP_HEADER_ALLOW, methods);
        free(methods);
    }
    return send_response(connection, problem_status(fault), response);
}

static void add_own_headers(struct MHD_Response *response, const struct call *call)
{
    if (call->location)
        MHD_add_response_header(response, MHD_HTTP_HEADER_LOCATION, call->location);
    const char *name;
    json_t *value;
    json_object_foreach (call->reply_headers, name, value)
        MHD_add_response_header(response, name, json_string_value(value));
}

static enum MHD_Result answer(struct MHD_Connection *connection, const char *path,
                              struct exchange *exchange)
{
    struct call *call = &exchange->call;
    const struct route *route = exchange->route;
    bool valid = !exchange->refused && admit_values(exchange) && access_confirm(call, route) &&
                 input_read_body(call, route, buffer_span(&exchange->body)) &&
                 access_check_sites(call, route);
    buffer_free(&exchange->body);
    if (!valid)
        audited_refusal(call, route);
    bool done = valid && audited_run(call, route);
    drop_body(exchange);
    call_tally_add(call->tally, route,
                   done ? route_status_of(route, call) : problem_status(&call->fault),
                   clock_steady() - exchange->began);
    if (!done)
        return send_fault(connection, path, &call->fault);

    struct MHD_Response *response =
        make_success(call, call->reply_type ? call->reply_type : route_reply_type(route));
    if (response)
        add_own_headers(response, call);
    return send_response(connection, route_status_of(route, call), response);
}

/* libmicrohttpd takes no reply in the middle of a body, so an endless one can only be cut off. */
static enum MHD_Result receive(struct exchange *exchange, const char *data, size_t length)
{
    exchange->received += length;
    if (!exchange->refused && admit_length(exchange, exchange->received)) {
        if (exchange->route->body)
            buffer_append(&exchange->body, data, length);
        return MHD_YES;
    }
    drop_body(exchange);
    exchange->refused = true;
    exchange->discarded += length;
    if (exchange->discarded <= LARGEST_DISCARDED)
        return MHD_YES;
    log_recurring("cut off a call from %s that went on sending: %s", exchange->call.client.text,
                  exchange->call.fault.error.message);
    return MHD_NO;
}

enum MHD_Result exchange_on_request(void *context, struct MHD_Connection *connection,
                                    const char *path, const char *method, const char *version,
                                    const char *data, size_t *length, void **slot)
{
    (void)version;
    const struct entrance *entrance = context;
    struct exchange *exchange = *slot;
    if (!exchange) {
        *slot = exchange = memory_zeroed(1, sizeof *exchange);
        exchange->began = clock_steady();
        exchange->call = (struct call){.fleet = entrance->fleet,
                                       .tally = entrance->tally,
                                       .query = json_object(),
                                       .reply_file = -1};
        exchange->refused = !accept_head(entrance, connection, method, path, exchange);
        bool answer_now = exchange->refused && (declared_length(connection) > LARGEST_DISCARDED ||
                                                header(connection, MHD_HTTP_HEADER_EXPECT));
        return answer_now ? answer(connection, path, exchange) : MHD_YES;
    }
    size_t received = *length;
    *length = 0;
    return received ? receive(exchange, data, received) : answer(connection, path, exchange);
}

void exchange_on_completed(void *context, struct MHD_Connection *connection, void **slot,
                           enum MHD_RequestTerminationCode reason)
{
    (void)context;
    (void)connection;
    (void)reason;
    struct exchange *exchange = *slot;
    if (!exchange)
        return;
    drop_body(exchange);
    call_free(&exchange->call);
    free(exchange);
    *slot = NULL;
}

/* A NUL would cut "shop%00x" down to "shop". Every check refuses the control character instead. */
size_t exchange_on_unescape(void *context, struct MHD_Connection *connection, char *text)
{
    (void)context;
    (void)connection;
    size_t length = MHD_http_unescape(text);
    for (size_t i = 0; i < length; i++)
        if (text[i] == '\0')
            text[i] = '\x7f';
    return length;
}
