#include "controller/catalogue/download.h"

#include "common/base/units.h"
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
    struct origin_reply reply;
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

/* False if that origin could not say. */
static bool ask(struct download *download, size_t origin, struct error *error)
{
    CURL *handle = download->handle;
    buffer_clear(download->body);
    origin_request_prepare(handle, &download->request, origin, download->target.data,
                           &download->reply);
    /* It is not asked for, but is decoded if it comes all the same. */
    curl_easy_setopt(handle, CURLOPT_ACCEPT_ENCODING, "gzip");
    curl_easy_setopt(handle, CURLOPT_TIMEOUT, (long)TRANSFER_SECONDS);
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, on_body);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, download);
    const char *failure = origin_reply_failure(&download->reply, transfer(download));
    curl_easy_getinfo(handle, CURLINFO_RESPONSE_CODE, &download->status);
    if (download->body->length > download->limit)
        return FAIL(error, "it is larger than %s",
                    units_format_size((int64_t)download->limit).text);
    if (failure)
        return FAIL(error, "cannot ask %s: %s",
                    download->request.site->pool.origins.items[origin].server.text, failure);
    return download->status < 500 || FAIL(error, "the origin answered %ld", download->status);
}

static bool take_redirect(struct download *download, struct error *error)
{
    const char *location = NULL;
    curl_easy_getinfo(download->handle, CURLINFO_REDIRECT_URL, &location);
    if (!location)
        return FAIL(error, "the origin answered %ld", download->status);
    /* libcurl has resolved a relative one against the root, since it does not know the target. */
    struct curl_header *field = NULL;
    curl_easy_header(download->handle, "Location", 0, CURLH_HEADER, -1, &field);
    if (field && *field->value != '/' && !strstr(field->value, "://")) {
        struct buffer joined = {0};
        const char *base = download->target.data;
        const char *slash = memrchr(base, '/', strcspn(base, "?"));
        buffer_format(&joined, "%.*s%s", (int)(slash + 1 - base), base, field->value);
        bool resolved =
            locator_resolve(download->request.site, joined.data, &download->target, error);
        buffer_free(&joined);
        return resolved;
    }
    if (locator_resolve(download->request.site, location, &download->target, error))
        return true;
    error_prefix(error, "the origin redirects it elsewhere");
    return false;
}

static bool follow(struct download *download, struct error *error)
{
    for (int redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
        bool answered = false;
        for (size_t i = 0; !answered && i < download->request.site->pool.origins.count; i++)
            answered = ask(download, i, error);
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
    origin_request_free(&download.request);
    return fetched;
}
