#include "controller/api/server/response.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "common/base/log.h"
#include "controller/api/problem.h"
#include "controller/api/routes/routes.h"

/* The dashboard may load and call only this server, and cannot turn text into markup. */
#define CONTENT_POLICY                                                                      \
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src " \
    "'self'; "                                                                              \
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "                         \
    "require-trusted-types-for 'script'; trusted-types 'none'"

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

static void add_epoch(struct MHD_Response *response, const struct fleet *fleet)
{
    char text[24];
    snprintf(text, sizeof text, "%" PRId64, fleet->tenure.epoch);
    if (response && fleet->tenure.epoch)
        MHD_add_response_header(response, FLEET_EPOCH_FIELD, text);
}

static void name_active(struct MHD_Response *response, const struct fleet *fleet)
{
    struct server_url active = election_state(fleet->election).active;
    MHD_add_response_header(response, FLEET_STANDBY_FIELD, active.text[0] ? active.text : "none");
    MHD_add_response_header(response, MHD_HTTP_HEADER_RETRY_AFTER, "1");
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

enum MHD_Result response_send_fault(struct MHD_Connection *connection, const char *path,
                                    const struct call *call)
{
    const struct fault *fault = &call->fault;
    if (fault->kind == FAULT_INTERNAL)
        log_recurring("%s: %s", path, fault->error.message);
    else if (route_realm_of(path) == REALM_FLEET && problem_status(fault) != 503 &&
             fault->kind != FAULT_NAME_TAKEN)
        log_recurring("refused a surrogate's call of %s: %s", path, fault->error.message);

    struct MHD_Response *response = make_response(problem_format(fault), PROBLEM_TYPE);
    if (fault->kind != FAULT_STANDBY)
        add_epoch(response, call->fleet);
    else if (response)
        name_active(response, call->fleet);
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

enum MHD_Result response_send_success(struct MHD_Connection *connection, struct call *call,
                                      const struct route *route)
{
    struct MHD_Response *response =
        make_success(call, call->reply_type ? call->reply_type : route_reply_type(route));
    if (response)
        add_own_headers(response, call);
    add_epoch(response, call->fleet);
    return send_response(connection, route_status_of(route, call), response);
}
