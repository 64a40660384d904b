/*
 * What surrogates and operators send to a running controller, which has a site and the surrogate
 * "paris". The input is calls with a NUL between them: a method, a target, a newline and a body.
 */
#include <curl/curl.h>
#include <semaphore.h>
#include <stdio.h>

#include "common/base/files.h"
#include "controller/api/problem.h"
#include "controller/api/routes/health_routes.h"
#include "controller/api/routes/routes.h"
#include "controller/api/server/access.h"
#include "controller/api/server/audited.h"
#include "controller/api/server/input.h"
#include "controller/lifecycle.h"
#include "controller/settings.h"
#include "tests/fuzz/fuzz.h"

#define CREDENTIAL "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"

static struct settings settings;
static struct db *db;
static struct fleet *fleet;
static struct call_tally *tally;
static char *as_admin;
static char *as_newcomer;

/* These wait for a surrogate. The poll for purges does so only if it is asked to. */
static bool may_wait(struct call *call, const struct route *route)
{
    if (strcmp(route->operation, "pollPurges") == 0)
        json_object_del(call->body, "wait");
    return strcmp(route->operation, "pollState") == 0 || strstr(route->path, "/holders") ||
           strstr(route->path, "/explain");
}

static bool read_query(struct call *call, const struct route *route, struct span query)
{
    while (query.length) {
        struct span value = span_cut(&query, '&');
        struct span name = span_cut(&value, '=');
        if (name.length && !input_add_parameter(call, route, name, value))
            return false;
    }
    return input_check_target(call, route) && access_check_name(call);
}

static const char *authorization_for(const char *path)
{
    return route_realm_of(path) != REALM_FLEET       ? as_admin
           : strcmp(path, FLEET_PREFIX "/join") == 0 ? as_newcomer
                                                     : "Bearer " CREDENTIAL;
}

/* What follows a tab in the first line is If-Match, and after a second tab If-None-Match. */
static struct precondition cut_precondition(struct span *line)
{
    struct span rest = *line;
    *line = span_cut(&rest, '\t');
    struct span if_match = span_cut(&rest, '\t');
    return (struct precondition){if_match.length ? span_copy(if_match) : NULL,
                                 rest.length ? span_copy(rest) : NULL};
}

static char *read_token(const char *folder, const char *name)
{
    char *path = memory_format("%s/%s", folder, name);
    struct buffer token = {0};
    struct error error;
    if (!files_read(path, 1000, &token, &error))
        abort();
    struct span lines = buffer_span(&token);
    struct span line = span_cut(&lines, '\n');
    char *authorization = memory_format("Bearer %.*s", SPAN_ARGS(line));
    buffer_free(&token);
    free(path);
    return authorization;
}

static void read_tokens(void)
{
    free(as_admin);
    free(as_newcomer);
    as_admin = read_token(settings.fleet.state_dir, "admin.token");
    as_newcomer = read_token(settings.fleet.state_dir, "join.token");
}

static sem_t woken;
static const struct route *running;
static bool has_succeeded;

static void wake(struct waiter *waiter)
{
    (void)waiter;
    sem_post(&woken);
}

static void run_handler(struct waiter *waiter)
{
    has_succeeded = audited_run(CONTAINER_OF(waiter, struct call, waiter), running);
}

/* A call that is parked runs again on this thread. */
static bool run_to_end(struct call *call, const struct route *route)
{
    running = route;
    call->waiter.schedule = wake;
    while (!waiter_run(&call->waiter, run_handler))
        while (sem_wait(&woken) != 0)
            continue;
    return has_succeeded;
}

/* No input may make the controller blame itself. */
static bool make_call(struct span body)
{
    struct span query = span_cut(&body, '\n');
    struct precondition precondition = cut_precondition(&query);
    char *method = span_copy(span_cut(&query, ' '));
    char *path = span_copy(span_cut(&query, '?'));
    struct call call = {.fleet = fleet,
                        .tally = tally,
                        .query = json_object(),
                        .precondition = precondition,
                        .reply_file = -1};
    const struct route *route;
    bool is_done = access_admit(&call, method, path, authorization_for(path), &route) &&
                   read_query(&call, route, query) && input_read_body(&call, route, body) &&
                   (may_wait(&call, route) || run_to_end(&call, route));
    if (!is_done && (call.fault.kind == FAULT_INTERNAL || !call.fault.error.message[0])) {
        fprintf(stderr, "%s %s: %s\n", method, path, call.fault.error.message);
        abort();
    }
    if (!is_done)
        free(problem_format(&call.fault));
    if (is_done && strcmp(route->operation, "retireCa") == 0)
        read_tokens();
    call_free(&call);
    free(path);
    free(method);
    return is_done;
}

static void furnish(void)
{
    struct error error;
    char *key = pki_make_key(&error);
    char *request = pki_make_request(key, "paris", &error);
    json_t *message = json_pack("{ss ss}", "request", request, "credential", CREDENTIAL);
    char *body = json_dumps(message, 0);
    char *join = memory_format("POST " FLEET_PREFIX "/join?name=paris\n%s", body);
    if (!make_call(span_of(join)) ||
        !make_call(SPAN("PUT " API_PREFIX "/sites/shop\n{\"hosts\": [\"shop.test\"], "
                        "\"origins\": [\"http://127.0.0.1:1\"]}")))
        abort();
    free(join);
    free(body);
    json_decref(message);
    free(request);
    free(key);
}

static void start(const char *folder)
{
    char *words[] = {"surrogate-controller", "--state-dir", (char *)folder, "--rtt-wait", "1ms"};
    sem_init(&woken, 0, 0);
    struct error error;
    settings = (struct settings){0};
    if (curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK ||
        !settings_read_again(&controller_program, COUNT_OF(words), words, &settings, &error) ||
        !(db = db_open(folder, &error)) ||
        !(fleet = fleet_open(db, &settings.fleet, NULL, &(struct tenure){0}, &error)))
        abort();
    tally = call_tally_create(routes);
    read_tokens();
    furnish();
}

static void stop(void)
{
    fleet_close(fleet);
    db_close(db);
    controller_settings_free(&settings);
    free(tally);
    free(as_admin);
    free(as_newcomer);
    as_admin = as_newcomer = NULL;
    curl_global_cleanup();
}

void fuzz_calls(struct span input)
{
    static const struct sandbox sandbox = {start, stop, .inputs = 50};
    sandbox_enter(&sandbox);
    while (input.length)
        make_call(span_cut(&input, '\0'));
}
