#include "controller/catalogue/origin_request.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/memory.h"
#include "common/base/reply_head.h"
#include "common/plan/key.h"
#include "common/plan/own_request.h"
#include "common/plan/push_request.h"
#include "common/plan/s3.h"
#include "controller/members/roster.h"

#define OWN_NAME "surrogate-controller"

enum {
    CONNECT_SECONDS = 5
};

/* Before any surrogate has joined it is taken to, since few origins turn https away. */
static bool fleet_has_tls_port(struct fleet *fleet)
{
    struct roster roster;
    struct transaction *transaction = db_read(fleet->db);
    roster_load(&roster, fleet, transaction);
    db_end(transaction);
    bool has = roster.count == 0;
    for (size_t i = 0; i < roster.count; i++)
        has |= roster.members[i].status->has_tls_port;
    roster_free(&roster);
    return has;
}

struct origin_request origin_request_make(struct fleet *fleet, const struct site *site)
{
    return (struct origin_request){site, fleet->settings->origin_ca, fleet_has_tls_port(fleet)};
}

const struct origin_pool *origin_request_pool(const struct origin_request *request,
                                              const char *target, struct error *error)
{
    struct plan plan = {0};
    struct request_facts facts =
        push_plan(&plan, request->site, span_of(target), request->has_tls_port);
    struct buffer asked = {0};
    plan_write_target(&plan, &facts, NULL, &asked);
    bool is_asked = (!plan.fault || FAIL(error, "the site refuses such a path")) &&
                    (!plan.pool->s3.region || s3_names_object(buffer_span(&asked)) ||
                     FAIL(error, "it names no object of the bucket"));
    const struct origin_pool *pool = is_asked ? plan.pool : NULL;
    buffer_free(&asked);
    plan_free(&plan);
    return pool;
}

/* ---- The request ---- */

static void add_line(struct origin_call *call, const char *name, struct span value)
{
    char *line = memory_format("%s%.*s", name, SPAN_ARGS(value));
    call->headers = curl_slist_append(call->headers, line);
    free(line);
}

/* Those of a push, but for any that the request_headers replace. */
static void add_usual_lines(struct origin_call *call, const struct plan *plan, bool is_secure)
{
    const char *const lines[] = {
        "User-Agent: " PUSH_USER_AGENT,
        "Accept-Encoding: identity",
        "Via: 1.1 " OWN_NAME,
        "CDN-Loop: " OWN_NAME,
        is_secure ? "X-Forwarded-Proto: https" : "X-Forwarded-Proto: http",
    };
    bool is_proxied = !call->hop.count && !call->pool->s3.region;
    add_line(call, "Accept:", SPAN("")); /* A push has none, and this removes libcurl's. */
    for (size_t i = 0; i < COUNT_OF(lines) - !is_proxied; i++)
        if (!plan_sets_request_header(plan, (struct span){lines[i], strcspn(lines[i], ":")}))
            add_line(call, lines[i], SPAN(""));
}

/* libcurl takes the TLS name from the URL, so the origin's address is given apart from that. */
static void aim_at_origin(struct origin_call *call, CURL *handle, const struct own_request *own)
{
    const struct server_url *server = &call->origin->server;
    struct span of_host = authority_host(own->host);
    struct span name = call->has_host_as_tls_name ? of_host : own->tls_name;
    call->has_other_tls_name =
        server->secure && !call->pool->tls_name && !span_equal_nocase(name, of_host);
    add_line(call, "Host: ", own->host);
    if (!server->secure || span_equal(name, span_of(server->host))) {
        curl_easy_setopt(handle, CURLOPT_URL, server->text);
        return;
    }
    char *url = memory_format("https://%.*s:%d", SPAN_ARGS(name), server->port);
    char *address = memory_format("::%s:%d", server->host, server->port);
    call->connect_to = curl_slist_append(NULL, address);
    curl_easy_setopt(handle, CURLOPT_CONNECT_TO, call->connect_to);
    /* Without its address, the name would be looked up, and another server asked. */
    curl_easy_setopt(handle, CURLOPT_URL, call->connect_to ? url : NULL);
    free(address);
    free(url);
}

static void aim(struct origin_call *call, CURL *handle)
{
    const struct origin_request *request = call->request;
    struct plan plan = {0};
    struct request_facts facts =
        push_plan(&plan, request->site, span_of(call->target), request->has_tls_port);
    facts.method = call->is_head ? SPAN("HEAD") : SPAN("GET");
    struct own_request own = own_request_make(request->site, &plan, &facts, call->origin);
    add_usual_lines(call, &plan, facts.is_secure);
    if (!call->hop.count) {
        call->hop.server = call->origin->server;
        buffer_clear(&call->hop.target);
        buffer_append_span(&call->hop.target, buffer_span(&own.target));
        for (struct span rest = buffer_span(&own.lines); rest.length; span_cut(&rest, '\n'))
            add_line(call, "", span_cut(&rest, '\r'));
    }
    call->has_other_tls_name = false;
    if (call->hop.has_left_origin)
        curl_easy_setopt(handle, CURLOPT_URL, call->hop.server.text);
    else
        aim_at_origin(call, handle, &own);
    curl_easy_setopt(handle, CURLOPT_REQUEST_TARGET, call->hop.target.data);
    curl_easy_setopt(handle, CURLOPT_HTTPHEADER, call->headers);
    own_request_free(&own);
    plan_free(&plan);
}

static size_t on_header(char *data, size_t size, size_t count, void *context)
{
    struct origin_call *call = context;
    call->has_head = reply_head_is_whole(call->has_head, (struct span){data, size * count});
    return size * count;
}

/* libcurl asks for each address of the hop's server, after it has looked the name up. */
static curl_socket_t open_socket(void *context, curlsocktype purpose, struct curl_sockaddr *place)
{
    (void)purpose;
    struct origin_call *call = context;
    struct address address = {.length = MIN(place->addrlen, (socklen_t)sizeof address.v6)};
    memcpy(&address.v6, &place->addr, address.length);
    struct origin_networks lines =
        origin_networks_for(&call->request->site->origin_networks, &call->hop.server);
    bool is_admitted = origin_networks_admit(&lines, &address);
    origin_networks_free(&lines);
    call->was_barred |= !is_admitted;
    return is_admitted ? socket(place->family, place->socktype | SOCK_CLOEXEC, place->protocol)
                       : CURL_SOCKET_BAD;
}

static void free_lists(struct origin_call *call)
{
    curl_slist_free_all(call->headers);
    curl_slist_free_all(call->connect_to);
    call->headers = call->connect_to = NULL;
}

void origin_call_prepare(struct origin_call *call, CURL *handle)
{
    curl_easy_reset(handle);
    free_lists(call);
    call->has_head = call->was_barred = false;
    call->failure[0] = '\0';
    aim(call, handle);
    curl_easy_setopt(handle, CURLOPT_NOBODY, (long)call->is_head);
    curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(handle, CURLOPT_PROTOCOLS_STR, "http,https");
    curl_easy_setopt(handle, CURLOPT_PROXY, "");
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT, (long)CONNECT_SECONDS);
    curl_easy_setopt(handle, CURLOPT_OPENSOCKETFUNCTION, open_socket);
    curl_easy_setopt(handle, CURLOPT_OPENSOCKETDATA, call);
    curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, call->failure);
    curl_easy_setopt(handle, CURLOPT_HEADERFUNCTION, on_header);
    curl_easy_setopt(handle, CURLOPT_HEADERDATA, call);
    if (call->request->ca_file) {
        curl_easy_setopt(handle, CURLOPT_CAINFO, call->request->ca_file);
        curl_easy_setopt(handle, CURLOPT_CAPATH, NULL); /* or the system's count beside them */
    }
}

/* ---- The reply ---- */

bool origin_call_goes_on(struct origin_call *call, CURL *handle)
{
    long status = 0;
    struct curl_header *location = NULL;
    if (!call->has_head)
        return false;
    curl_easy_getinfo(handle, CURLINFO_RESPONSE_CODE, &status);
    if (status == 421 && call->has_other_tls_name) {
        call->has_host_as_tls_name = true;
        return true;
    }
    return redirect_has_status((int)status) &&
           curl_easy_header(handle, "Location", 0, CURLH_HEADER, -1, &location) == CURLHE_OK &&
           location->amount == 1 &&
           redirect_hop_advance(&call->hop, call->pool, span_of(location->value)) &&
           call->hop.count <= REDIRECT_MAX_HOPS;
}

const char *origin_call_failure(const struct origin_call *call, CURLcode outcome)
{
    if (call->hop.count > REDIRECT_MAX_HOPS)
        return "there are too many redirects";
    if (outcome == CURLE_COULDNT_CONNECT && call->was_barred)
        return "its name leads to an address that the site's origin_networks do not allow";
    if (outcome != CURLE_OK)
        return *call->failure ? call->failure : curl_easy_strerror(outcome);
    return call->has_head ? NULL : "its reply was cut off";
}

void origin_call_free(struct origin_call *call)
{
    free_lists(call);
    buffer_free(&call->hop.target);
}
