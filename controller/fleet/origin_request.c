#include "controller/fleet/origin_request.h"

#include <stdlib.h>

#include "common/key.h"
#include "common/memory.h"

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

void origin_request_prepare(CURL *handle, const struct origin_request *request, size_t origin,
                            char failure[CURL_ERROR_SIZE])
{
    curl_easy_reset(handle);
    curl_easy_setopt(handle, CURLOPT_URL, request->site->origins[origin].text);
    curl_easy_setopt(handle, CURLOPT_HTTPHEADER, request->headers);
    curl_easy_setopt(handle, CURLOPT_USERAGENT, "surrogate-controller/" PACKAGE_VERSION);
    curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(handle, CURLOPT_PROTOCOLS_STR, "http,https");
    curl_easy_setopt(handle, CURLOPT_PROXY, "");
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT, (long)CONNECT_SECONDS);
    curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, failure);
    if (request->ca_file)
        curl_easy_setopt(handle, CURLOPT_CAINFO, request->ca_file);
}
