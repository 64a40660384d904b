#include "controller/api/server.h"

#include <errno.h>
#include <microhttpd.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/buffer.h"
#include "common/log.h"
#include "common/memory.h"
#include "common/units.h"
#include "controller/api/input.h"
#include "controller/api/problem.h"

enum {
    MAX_CONNECTIONS = 4096,
    IDLE_SECONDS = 60,
    HEAD_MEMORY = 128 * 1024, /* the longest path, escaped, fits in a query */
    THREAD_STACK = 1024 * 1024,

    /* Closing on an unread body can cost the client our reply, so a small one is read first. */
    LARGEST_DISCARDED = 4 * 1024 * 1024
};

struct server {
    struct MHD_Daemon *daemon;
    struct fleet *fleet;
    const struct tokens *tokens;
};

/* One request, over the several callbacks that deliver it. */
struct exchange {
    struct call call;
    const struct route *route;
    bool refused;
    size_t discarded;
    struct buffer body;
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

static bool check_size(struct exchange *exchange, size_t size)
{
    size_t limit = route_body_limit(exchange->route);
    return size <= limit || REFUSE(&exchange->call.fault, FAULT_TOO_LARGE,
                                   "the body is larger than %s, which is this route's limit",
                                   units_format_size((int64_t)limit).text);
}

static size_t declared_length(struct MHD_Connection *connection)
{
    const char *text = header(connection, MHD_HTTP_HEADER_CONTENT_LENGTH);
    int64_t length = 0;
    return text && span_to_number(span_of(text), &length) ? (size_t)length : 0;
}

static bool accept_head(const struct server *server, struct MHD_Connection *connection,
                        const char *method, const char *path, struct exchange *exchange)
{
    struct call *call = &exchange->call;
    if (!tokens_admit(server->tokens, route_access_of(path),
                      header(connection, MHD_HTTP_HEADER_AUTHORIZATION), &call->fault))
        return false;
    exchange->route = route_find(method, path, call);
    if (!exchange->route)
        return false;
    MHD_get_connection_values(connection, MHD_GET_ARGUMENT_KIND, on_parameter, exchange);
    return !exchange->refused && input_check_target(call, exchange->route) &&
           check_size(exchange, declared_length(connection));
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
    if (body)
        MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, type);
    MHD_add_response_header(response, MHD_HTTP_HEADER_CACHE_CONTROL, "no-store");
    MHD_add_response_header(response, "X-Content-Type-Options", "nosniff");
    return response;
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
    else if (route_access_of(path) == ACCESS_SURROGATE && fault->kind != FAULT_STOPPING &&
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

static enum MHD_Result answer(struct MHD_Connection *connection, const char *path,
                              struct exchange *exchange)
{
    struct call *call = &exchange->call;
    bool valid =
        !exchange->refused && input_read_body(call, exchange->route, buffer_span(&exchange->body));
    buffer_free(&exchange->body);
    if (!valid || !exchange->route->handle(call))
        return send_fault(connection, path, &call->fault);

    struct MHD_Response *response = make_response(call->reply, "application/json");
    call->reply = NULL;
    if (response && call->location)
        MHD_add_response_header(response, MHD_HTTP_HEADER_LOCATION, call->location);
    return send_response(connection, route_status(exchange->route), response);
}

/* libmicrohttpd takes no reply in the middle of a body, so an endless one can only be cut off. */
static enum MHD_Result receive(struct exchange *exchange, const char *data, size_t length)
{
    if (!exchange->refused && check_size(exchange, exchange->body.length + length)) {
        buffer_append(&exchange->body, data, length);
        return MHD_YES;
    }
    exchange->refused = true;
    exchange->discarded += length;
    return exchange->discarded <= LARGEST_DISCARDED ? MHD_YES : MHD_NO;
}

static enum MHD_Result on_request(void *context, struct MHD_Connection *connection,
                                  const char *path, const char *method, const char *version,
                                  const char *data, size_t *length, void **slot)
{
    (void)version;
    const struct server *server = context;
    struct exchange *exchange = *slot;
    if (!exchange) {
        *slot = exchange = memory_zeroed(1, sizeof *exchange);
        exchange->call = (struct call){.fleet = server->fleet, .query = json_object()};
        exchange->refused = !accept_head(server, connection, method, path, exchange);
        bool answer_now = exchange->refused && (declared_length(connection) > LARGEST_DISCARDED ||
                                                header(connection, MHD_HTTP_HEADER_EXPECT));
        return answer_now ? answer(connection, path, exchange) : MHD_YES;
    }
    size_t received = *length;
    *length = 0;
    return received ? receive(exchange, data, received) : answer(connection, path, exchange);
}

static void on_completed(void *context, struct MHD_Connection *connection, void **slot,
                         enum MHD_RequestTerminationCode reason)
{
    (void)context;
    (void)connection;
    (void)reason;
    struct exchange *exchange = *slot;
    if (!exchange)
        return;
    call_free(&exchange->call);
    buffer_free(&exchange->body);
    free(exchange);
    *slot = NULL;
}

/* A NUL would cut "shop%00x" down to "shop". Every check refuses the control character instead. */
static size_t on_unescape(void *context, struct MHD_Connection *connection, char *text)
{
    (void)context;
    (void)connection;
    size_t length = MHD_http_unescape(text);
    for (size_t i = 0; i < length; i++)
        if (text[i] == '\0')
            text[i] = '\x7f';
    return length;
}

static int open_listener(struct address *address, struct error *error)
{
    int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) == 0 &&
        bind(fd, &address->any, address->length) == 0 && listen(fd, SOMAXCONN) == 0 &&
        getsockname(fd, &address->any, &address->length) == 0)
        return fd;
    const char *cause = strerror(errno);
    error_set(error, "cannot listen on %s: %s; choose another --listen",
              address_format(address).text, cause);
    if (fd >= 0)
        close(fd);
    return -1;
}

struct server *server_start(struct address *address, struct fleet *fleet,
                            const struct tokens *tokens, struct error *error)
{
    int listener = open_listener(address, error);
    if (listener < 0)
        return NULL;
    struct server *server = memory_allocate(sizeof *server);
    *server = (struct server){.fleet = fleet, .tokens = tokens};
    struct MHD_OptionItem options[] = {
        {MHD_OPTION_LISTEN_SOCKET, listener, NULL},
        {MHD_OPTION_CONNECTION_LIMIT, MAX_CONNECTIONS, NULL},
        {MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS, NULL},
        {MHD_OPTION_CONNECTION_MEMORY_LIMIT, HEAD_MEMORY, NULL},
        {MHD_OPTION_THREAD_STACK_SIZE, THREAD_STACK, NULL},
        {MHD_OPTION_END, 0, NULL},
    };
    server->daemon = MHD_start_daemon(
        MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_THREAD_PER_CONNECTION | MHD_USE_ITC, 0, NULL, NULL,
        on_request, server, MHD_OPTION_NOTIFY_COMPLETED, on_completed, NULL,
        MHD_OPTION_UNESCAPE_CALLBACK, on_unescape, NULL, MHD_OPTION_ARRAY, options, MHD_OPTION_END);
    if (server->daemon)
        return server;
    error_set(error, "cannot start the HTTP server on %s", address_format(address).text);
    free(server);
    return NULL;
}

void server_stop(struct server *server)
{
    MHD_stop_daemon(server->daemon);
    free(server);
}
