#include "controller/fleet/origin_request.h"

#include <stdlib.h>

#include "common/key.h"
#include "common/memory.h"
#include "common/reply_head.h"

enum {
    CONNECT_SECONDS = 5
};

struct origin_request origin_request_make(const struct fleet *fleet, const struct site *site)
{
    struct origin_request request = {.site = site, .ca_file = fleet->settings->origin_ca};
    if (site->preserve_host) {
        char *host = memory_format("Host: %.*s", SPAN_ARGS(key_pushed_host(site)));
        request.headers = curl_slist_append(NULL, host);
        free(host);
    }
    return request;
}

void origin_request_free(struct origin_request *request)
{
    curl_slist_free_all(request->headers);
}

static size_t on_header(char *data, size_t size, size_t count, void *context)
{
    struct origin_reply *reply = context;
    reply->has_head = reply_head_is_whole(reply->has_head, (struct span){data, size * count});
    return size * count;
}

void origin_request_prepare(CURL *handle, const struct origin_request *request, size_t origin,
                            struct origin_reply *reply)
{
    *reply = (struct origin_reply){0};
    curl_easy_reset(handle);
    curl_easy_setopt(handle, CURLOPT_URL, request->site->origins[origin].text);
    curl_easy_setopt(handle, CURLOPT_HTTPHEADER, request->headers);
    curl_easy_setopt(handle, CURLOPT_USERAGENT, "surrogate-controller/" PACKAGE_VERSION);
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
