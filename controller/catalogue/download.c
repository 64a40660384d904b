#include "controller/catalogue/download.h"

#include "common/base/units.h"
#include "common/plan/push_request.h"
#include "controller/catalogue/origin_request.h"
#include "controller/core/locator.h"

enum {
    TRANSFER_SECONDS = 60,
    MAX_REDIRECTS = 5,
    POLL_MS = 100 /* how soon a stop is noticed */
};

struct download {
    struct fleet *fleet;
    struct origin_request request;
    CURLM *multi;
    CURL *handle;
    struct buffer target;
    size_t limit;
    struct buffer *body;
    long status;
    struct origin_call call;
};

static size_t on_body(char *data, size_t size, size_t count, void *context)
{
    struct download *download = context;
    buffer_append(download->body, data, size * count);
    return download->body->length <= download->limit ? size * count : 0;
}

static CURLcode transfer(struct download *download)
{
    CURLM *multi = download->multi;
    int running = curl_multi_add_handle(multi, download->handle) == CURLM_OK;
    while (running && !download->fleet->stopping &&
           curl_multi_poll(multi, NULL, 0, POLL_MS, NULL) == CURLM_OK &&
           curl_multi_perform(multi, &running) == CURLM_OK)
        continue;
    const CURLMsg *message = curl_multi_info_read(multi, &(int){0});
    CURLcode outcome = message ? message->data.result : CURLE_ABORTED_BY_CALLBACK;
    curl_multi_remove_handle(multi, download->handle);
    return outcome;
}

static CURLcode send_call(struct download *download)
{
    CURL *handle = download->handle;
    buffer_clear(download->body);
    origin_call_prepare(&download->call, handle);
    /* It is not asked for, but is decoded if it comes all the same. */
    curl_easy_setopt(handle, CURLOPT_ACCEPT_ENCODING, "gzip");
    curl_easy_setopt(handle, CURLOPT_TIMEOUT, (long)TRANSFER_SECONDS);
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, on_body);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, download);
    return transfer(download);
}

/* False if that origin could not say. */
static bool ask(struct download *download, const struct origin_pool *pool, size_t origin,
                struct error *error)
{
    struct origin_call *call = &download->call;
    origin_call_free(call);
    *call = (struct origin_call){.request = &download->request,
                                 .target = download->target.data,
                                 .pool = pool,
                                 .origin = &pool->origins.items[origin]};
    CURLcode outcome;
    do
        outcome = send_call(download);
    while (origin_call_goes_on(call, download->handle));
    const char *failure = origin_call_failure(call, outcome);
    curl_easy_getinfo(download->handle, CURLINFO_RESPONSE_CODE, &download->status);
    if (download->body->length > download->limit)
        return FAIL(error, "it is larger than %s",
                    units_format_size((int64_t)download->limit).text);
    if (failure)
        return FAIL(error, "cannot ask %s: %s", call->hop.server.text, failure);
    return download->status < 500 || FAIL(error, "the origin answered %ld", download->status);
}

/* Whether the URL has the host that the origin was asked under, or the origin's own. */
static bool names_origin(const struct download *download, struct span authority)
{
    const struct origin_call *call = &download->call;
    const struct site *site = download->request.site;
    struct span host = authority_host(authority);
    if (span_equal_nocase(host, span_of(call->origin->server.host)))
        return true;
    if (call->pool->host_header)
        return span_equal_nocase(host, authority_host(span_of(call->pool->host_header)));
    return site->preserve_host && span_equal_nocase(host, push_host(site));
}

static void remove_origin_path(struct buffer *target, const struct origin *origin)
{
    size_t length = strlen(origin->path);
    if (span_starts_with(buffer_span(target), span_of(origin->path)) && target->data[length] == '/')
        buffer_consume(target, length);
}

/* `location` begins with a slash or a scheme. */
static bool take_location(struct download *download, const char *location, struct error *error)
{
    struct locator locator;
    bool is_of_origin = *location == '/';
    if (!is_of_origin && locator_check(location, error) &&
        locator_split(location, &locator, &download->target, error) &&
        names_origin(download, span_of(locator.authority))) {
        is_of_origin = true;
    } else if (!locator_resolve(download->request.site, location, &download->target, error)) {
        error_prefix(error, "the origin redirects it elsewhere");
        return false;
    }
    if (is_of_origin)
        remove_origin_path(&download->target, download->call.origin);
    return true;
}

static bool take_redirect(struct download *download, struct error *error)
{
    struct curl_header *field = NULL;
    if (download->status / 100 != 3 ||
        curl_easy_header(download->handle, "Location", 0, CURLH_HEADER, -1, &field) != CURLHE_OK)
        return FAIL(error, "the origin answered %ld", download->status);
    const char *location = field->value;
    struct buffer whole = {0};
    bool is_taken;
    if (*location != '/' && !strstr(location, "://")) {
        const char *base = download->target.data;
        const char *slash = memrchr(base, '/', strcspn(base, "?"));
        buffer_format(&whole, "%.*s%s", (int)(slash + 1 - base), base, location);
        is_taken = locator_resolve(download->request.site, whole.data, &download->target, error);
    } else {
        buffer_format(&whole, "%s%s", strncmp(location, "//", 2) == 0 ? "http:" : "", location);
        is_taken = take_location(download, whole.data, error);
    }
    buffer_free(&whole);
    return is_taken;
}

static bool follow(struct download *download, struct error *error)
{
    for (int redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
        bool answered = false;
        const struct origin_pool *pool =
            origin_request_pool(&download->request, download->target.data, error);
        for (size_t i = 0; pool && !answered && i < pool->origins.count; i++)
            answered = ask(download, pool, i, error);
        if (!answered || download->status == 200)
            return answered;
        if (!take_redirect(download, error))
            return false;
    }
    return FAIL(error, "the origin redirects it more than %d times", MAX_REDIRECTS);
}

bool download_from_origin(struct fleet *fleet, const struct site *site, const char *target,
                          size_t limit, struct buffer *body, struct error *error)
{
    struct download download = {
        .fleet = fleet,
        .request = origin_request_make(fleet, site),
        .multi = curl_multi_init(),
        .handle = curl_easy_init(),
        .limit = limit,
        .body = body,
    };
    buffer_append_text(&download.target, target);
    bool fetched = download.multi && download.handle
                       ? follow(&download, error)
                       : FAIL(error, "cannot start a request to the origin");
    buffer_free(&download.target);
    curl_easy_cleanup(download.handle);
    curl_multi_cleanup(download.multi);
    origin_call_free(&download.call);
    return fetched;
}
