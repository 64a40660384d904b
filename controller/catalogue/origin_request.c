#include "controller/catalogue/origin_request.h"

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/reply_head.h"
#include "common/site/key.h"
#include "common/site/push_request.h"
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

static struct curl_slist *list_headers(const struct site *site, bool is_secure)
{
    static const char *const lines[] = {
        "Accept:", /* A push has none, and this removes libcurl's. */
        "Accept-Encoding: identity",
        "Via: 1.1 " OWN_NAME,
        "CDN-Loop: " OWN_NAME,
    };
    struct curl_slist *headers =
        curl_slist_append(NULL, is_secure ? "X-Forwarded-Proto: https" : "X-Forwarded-Proto: http");
    for (size_t i = 0; i < COUNT_OF(lines); i++)
        headers = curl_slist_append(headers, lines[i]);
    if (site->preserve_host) {
        char *host = memory_format("Host: %.*s", SPAN_ARGS(push_host(site)));
        headers = curl_slist_append(headers, host);
        free(host);
    }
    return headers;
}

struct origin_request origin_request_make(struct fleet *fleet, const struct site *site)
{
    return (struct origin_request){
        .site = site,
        .ca_file = fleet->settings->origin_ca,
        .has_tls_port = fleet_has_tls_port(fleet),
        .headers = {list_headers(site, false), list_headers(site, true)},
    };
}

void origin_request_free(struct origin_request *request)
{
    for (size_t i = 0; i < COUNT_OF(request->headers); i++)
        curl_slist_free_all(request->headers[i]);
}

static size_t on_header(char *data, size_t size, size_t count, void *context)
{
    struct origin_reply *reply = context;
    reply->has_head = reply_head_is_whole(reply->has_head, (struct span){data, size * count});
    return size * count;
}

void origin_request_prepare(CURL *handle, const struct origin_request *request, size_t origin,
                            const char *target, struct origin_reply *reply)
{
    struct plan plan = {0};
    bool is_secure =
        push_plan(&plan, request->site, span_of(target), request->has_tls_port).is_secure;
    plan_free(&plan);
    *reply = (struct origin_reply){0};
    curl_easy_reset(handle);
    curl_easy_setopt(handle, CURLOPT_URL, request->site->pool.origins.items[origin].server.text);
    curl_easy_setopt(handle, CURLOPT_REQUEST_TARGET, target);
    curl_easy_setopt(handle, CURLOPT_HTTPHEADER, request->headers[is_secure]);
    curl_easy_setopt(handle, CURLOPT_USERAGENT, PUSH_USER_AGENT);
    curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(handle, CURLOPT_PROTOCOLS_STR, "http,https");
    curl_easy_setopt(handle, CURLOPT_PROXY, "");
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT, (long)CONNECT_SECONDS);
    curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, reply->failure);
    curl_easy_setopt(handle, CURLOPT_HEADERFUNCTION, on_header);
    curl_easy_setopt(handle, CURLOPT_HEADERDATA, reply);
    if (request->ca_file) {
        curl_easy_setopt(handle, CURLOPT_CAINFO, request->ca_file);
        curl_easy_setopt(handle, CURLOPT_CAPATH, NULL); /* or the system's count beside them */
    }
}

const char *origin_reply_failure(const struct origin_reply *reply, CURLcode outcome)
{
    if (outcome != CURLE_OK)
        return *reply->failure ? reply->failure : curl_easy_strerror(outcome);
    return reply->has_head ? NULL : "its reply was cut off";
}
