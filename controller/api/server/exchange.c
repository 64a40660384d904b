#include "controller/api/server/exchange.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/buffer.h"
#include "common/base/clock.h"
#include "common/base/json_size.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "controller/api/problem.h"
#include "controller/api/routes/health_routes.h"
#include "controller/api/server/access.h"
#include "controller/api/server/audited.h"
#include "controller/api/server/input.h"
#include "controller/api/server/loop.h"
#include "controller/api/server/response.h"

/* All tenants share their role's room for bodies, and no single call may fill it. */
#define LARGEST_OF_TENANT ((size_t)4 * MIB)

enum {
    /* Closing on an unread body can cost the client our reply, so a small one is read first. */
    LARGEST_DISCARDED = 4 * 1024 * 1024,

    /*
     * While there is room, a body up to this size is read before the token is looked up, and so is
     * suspended only once.
     */
    LARGEST_UNADMITTED = 64 * 1024
};

enum stage {
    STAGE_HEAD,
    STAGE_RECEIVING,
    STAGE_RECEIVED, /* or refused without its body */
    STAGE_RUNNING,
    STAGE_OVER
};

/*
 * One request, over the several callbacks that deliver it. While its connection is suspended it
 * belongs to a lane, and what it has of the request's head stays as it is.
 */
struct exchange {
    struct call call;
    const struct entrance *entrance;
    struct MHD_Connection *connection;
    const char *method;
    const char *path;
    const struct route *route;
    int64_t began;
    enum stage stage;
    bool is_judged; /* its head is admitted or refused */
    bool refused;
    bool is_handled; /* its handler has begun, so something may have been done */
    bool succeeded;
    size_t received;
    size_t discarded;
    struct buffer body; /* empty if the route takes none, whatever was sent */
    struct body_claim claim;
    struct channel *channel;
    struct lane_job job;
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

/* ---- The head ---- */

static bool check_client(struct exchange *exchange)
{
    struct MHD_Connection *connection = exchange->connection;
    struct call *call = &exchange->call;
    struct address client = loop_client_of(connection);
    call->client = address_format_host(&client);
    call->is_local = address_is_loopback(&client) && !header(connection, "Forwarded") &&
                     !header(connection, "X-Forwarded-For") && !header(connection, "X-Real-IP");
    return !exchange->entrance->loopback_only || address_is_loopback(&client) ||
           REFUSE(&call->fault, FAULT_FORBIDDEN,
                  "plain HTTP is served only on loopback; use https:// with the same port, or "
                  "start the controller with --allow-plaintext if the network is trusted");
}

static const char *authorization_of(const struct exchange *exchange)
{
    return header(exchange->connection, MHD_HTTP_HEADER_AUTHORIZATION);
}

static bool accept_head(struct exchange *exchange)
{
    struct MHD_Connection *connection = exchange->connection;
    struct call *call = &exchange->call;
    if (!access_admit(call, exchange->method, exchange->path, authorization_of(exchange),
                      &exchange->route))
        return false;
    body_claim_release(&exchange->claim);
    exchange->claim.role = call->caller.role;
    MHD_get_connection_values(connection, MHD_HEADER_KIND, on_header, &call->precondition);
    MHD_get_connection_values(connection, MHD_GET_ARGUMENT_KIND, on_parameter, exchange);
    return !exchange->refused && input_check_target(call, exchange->route) &&
           access_check_name(call) && access_check_sites(call, exchange->route) &&
           admit_length(exchange, declared_length(connection));
}

static void judge_head(struct exchange *exchange)
{
    exchange->refused = !accept_head(exchange);
    exchange->is_judged = true;
    if (exchange->refused || !exchange->route->body)
        drop_body(exchange);
}

static bool expects_continue(const struct exchange *exchange)
{
    return header(exchange->connection, MHD_HTTP_HEADER_EXPECT) != NULL;
}

/* Whether the body may come before the head is judged. */
static bool admit_early_body(struct exchange *exchange)
{
    size_t length = declared_length(exchange->connection);
    return length <= LARGEST_UNADMITTED && !expects_continue(exchange) &&
           !header(exchange->connection, MHD_HTTP_HEADER_TRANSFER_ENCODING) &&
           body_claim_raise(&exchange->claim, length, &(struct fault){0});
}

/* ---- The handler ---- */

static void refuse_for_closing(struct exchange *exchange)
{
    struct call *call = &exchange->call;
    if (call->fleet->election)
        fault_set(&call->fault, FAULT_STANDBY, "the controller is stopping or changing its role");
    else
        fault_set(&call->fault, FAULT_UNAVAILABLE, "the controller is stopping");
    exchange->is_judged = exchange->refused = true;
}

static bool accept_body(struct exchange *exchange)
{
    struct call *call = &exchange->call;
    const struct route *route = exchange->route;
    if (!exchange->refused && exchange->entrance->is_closing)
        refuse_for_closing(exchange);
    bool valid = !exchange->refused && admit_values(exchange) && access_confirm(call, route) &&
                 input_read_body(call, route, buffer_span(&exchange->body)) &&
                 access_check_sites(call, route);
    buffer_free(&exchange->body);
    if (!valid)
        audited_refusal(call, route);
    return valid;
}

static struct exchange *exchange_of(struct waiter *waiter)
{
    return CONTAINER_OF(waiter, struct exchange, call.waiter);
}

static void run_handler(struct waiter *waiter)
{
    struct exchange *exchange = exchange_of(waiter);
    exchange->is_handled = exchange->stage == STAGE_RUNNING || accept_body(exchange);
    exchange->stage = STAGE_RUNNING;
    exchange->succeeded = exchange->is_handled && audited_run(&exchange->call, exchange->route);
}

/* True once the call is over. */
static bool run(struct exchange *exchange)
{
    if (!waiter_run(&exchange->call.waiter, run_handler))
        return false;
    drop_body(exchange);
    struct call *call = &exchange->call;
    /* Another controller may do better. */
    if (!exchange->succeeded && call->fault.kind == FAULT_INTERNAL && call->fleet->election &&
        (!election_state(call->fleet->election).reaches_database || !fleet_is_active(call->fleet)))
        call->fault.kind = exchange->is_handled ? FAULT_UNAVAILABLE : FAULT_STANDBY;
    exchange->stage = STAGE_OVER;
    return true;
}

/* A refusal needs a thread only for the audit log. */
static enum lane choose_lane(const struct exchange *exchange)
{
    if (!exchange->refused)
        return route_lane(exchange->route, &exchange->call.caller);
    return exchange->route && exchange->call.fault.kind == FAULT_FORBIDDEN ? LANE_TENANTS
                                                                           : LANE_NONE;
}

static void run_in_lane(struct lane_job *job)
{
    struct exchange *exchange = CONTAINER_OF(job, struct exchange, job);
    if (run(exchange))
        loop_resume(exchange->channel);
}

static void schedule(struct waiter *waiter)
{
    struct exchange *exchange = exchange_of(waiter);
    exchange->job.run = run_in_lane;
    if (lanes_add(exchange->entrance->lanes, choose_lane(exchange), exchange->call.caller.token,
                  &exchange->job))
        return;
    fault_set(&exchange->call.fault, FAULT_BUSY,
              "too many calls of this token are waiting; ask again when one is done");
    exchange->refused = true;
    loop_resume(exchange->channel);
}

static void judge_in_lane(struct lane_job *job)
{
    struct exchange *exchange = CONTAINER_OF(job, struct exchange, job);
    if (exchange->entrance->is_closing)
        refuse_for_closing(exchange);
    else
        judge_head(exchange);
    if (exchange->stage == STAGE_RECEIVED && choose_lane(exchange) != LANE_NONE)
        schedule(&exchange->call.waiter);
    else
        loop_resume(exchange->channel);
}

/* Suspends the connection, and has a lane judge the head or run the handler. */
static enum MHD_Result hand_over(struct exchange *exchange)
{
    exchange->channel = loop_suspend(exchange->connection, &exchange->call.waiter);
    if (exchange->is_judged) {
        schedule(&exchange->call.waiter);
    } else {
        exchange->job.run = judge_in_lane;
        lanes_add(exchange->entrance->lanes, LANE_ADMISSION, "", &exchange->job);
    }
    return MHD_YES;
}

/* ---- The callbacks ---- */

static enum MHD_Result answer(struct exchange *exchange)
{
    struct call *call = &exchange->call;
    if (exchange->stage != STAGE_OVER) {
        if (exchange->entrance->is_closing)
            refuse_for_closing(exchange);
        if (!exchange->is_judged || choose_lane(exchange) != LANE_NONE)
            return hand_over(exchange);
        run(exchange);
    }
    call_tally_add(call->tally, exchange->route,
                   exchange->succeeded ? route_status_of(exchange->route, call)
                                       : problem_status(&call->fault),
                   clock_steady() - exchange->began);
    return exchange->succeeded ? response_send_success(exchange->connection, call, exchange->route)
                               : response_send_fault(exchange->connection, exchange->path, call);
}

/* It is called again for the same head after a suspension. */
static enum MHD_Result on_head(struct exchange *exchange)
{
    if (!exchange->is_judged && exchange->entrance->is_closing)
        refuse_for_closing(exchange);
    if (!exchange->is_judged && !admit_early_body(exchange))
        return hand_over(exchange);
    bool answer_now =
        exchange->refused &&
        (declared_length(exchange->connection) > LARGEST_DISCARDED || expects_continue(exchange));
    exchange->stage = answer_now ? STAGE_RECEIVED : STAGE_RECEIVING;
    return answer_now ? answer(exchange) : MHD_YES;
}

/* libmicrohttpd takes no reply in the middle of a body, so an endless one can only be cut off. */
static enum MHD_Result receive(struct exchange *exchange, const char *data, size_t length)
{
    exchange->received += length;
    if (!exchange->is_judged) {
        buffer_append(&exchange->body, data, length);
        return MHD_YES;
    }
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

static struct exchange *begin(const struct entrance *entrance, struct MHD_Connection *connection,
                              const char *method, const char *path)
{
    struct exchange *exchange = memory_allocate(sizeof *exchange);
    *exchange = (struct exchange){
        .call = {.fleet = entrance->fleet,
                 .tally = entrance->tally,
                 .query = json_object(),
                 .reply_file = -1,
                 .waiter.schedule = schedule},
        .entrance = entrance,
        .connection = connection,
        .method = method,
        .path = path,
        .began = clock_steady(),
        .claim = {entrance->room, .role = ROLE_ANYONE},
    };
    exchange->is_judged = exchange->refused = !check_client(exchange);
    if (!exchange->refused &&
        access_is_immediate(entrance->fleet, method, path, authorization_of(exchange)))
        judge_head(exchange);
    return exchange;
}

/*
 * A whole request is left alone for one callback. Suspended in that one, its connection would be
 * read when it is resumed, and be closed unanswered if the client has shut down its side.
 */
enum MHD_Result exchange_on_request(void *context, struct MHD_Connection *connection,
                                    const char *path, const char *method, const char *version,
                                    const char *data, size_t *length, void **slot)
{
    (void)version;
    if (!*slot)
        *slot = begin(context, connection, method, path);
    struct exchange *exchange = *slot;
    if (exchange->stage == STAGE_HEAD)
        return on_head(exchange);
    if (exchange->stage != STAGE_RECEIVING)
        return answer(exchange);
    size_t received = *length;
    *length = 0;
    if (received)
        return receive(exchange, data, received);
    exchange->stage = STAGE_RECEIVED;
    return MHD_YES;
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
