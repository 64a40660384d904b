/* What keeps a client from using a pool's S3 credentials for anything but reading an object. */
#include "surrogated/fill/fill_private.h"

#include "common/base/log.h"
#include "common/plan/s3.h"

static bool is_at_bucket(const struct fill *fill)
{
    return fill->request->plan.pool->s3.region && !fill_is_asking_peer(fill) && !fill->following;
}

int bucket_refusal(const struct fill *fill)
{
    if (!is_at_bucket(fill))
        return 0;
    if (!request_is_get_or_head(fill->request))
        return 405;
    struct buffer target = {0};
    pool_request_write_target(fill, &target);
    bool names_object = s3_names_object(buffer_span(&target));
    buffer_free(&target);
    return names_object ? 0 : 404;
}

/* Under an origin without a path, "/name" may be a key or a whole bucket. Only the reply tells. */
static bool is_listing(const struct fill *fill, const struct response *response)
{
    const struct fields *fields = &response->fields;
    struct span type = fields_get(fields, FIELD_CONTENT_TYPE);
    return response->status / 100 == 2 && !fill_origin(fill)->path[0] &&
           !fields_has(fields, FIELD_ETAG) && !fields_has(fields, FIELD_LAST_MODIFIED) &&
           (span_starts_with_nocase(type, SPAN("application/xml")) ||
            span_starts_with_nocase(type, SPAN("text/xml")));
}

/* A store that keeps real folders answers a folder's name with an empty object. It has such a type,
 * or from SeaweedFS an empty ETag, where an empty file has a digest. */
static bool is_folder(const struct response *response)
{
    const struct fields *fields = &response->fields;
    struct span type = fields_get(fields, FIELD_CONTENT_TYPE);
    bool is_blank = span_equal(fields_get(fields, FIELD_ETAG), SPAN("\"\"")) &&
                    span_equal(fields_get(fields, FIELD_CONTENT_LENGTH), SPAN("0"));
    return response->status == 200 &&
           (is_blank || span_starts_with_nocase(type, SPAN("httpd/unix-directory")) ||
            span_starts_with_nocase(type, SPAN("application/x-directory")));
}

/* An error's page can quote the bucket's name, the access key and a session's token. */
int bucket_replacement(const struct fill *fill, const struct response *response)
{
    if (!is_at_bucket(fill))
        return 0;
    if (response->status == 400 || response->status == 403 || response->status == 404)
        return response->status;
    return is_listing(fill, response) || is_folder(response) ? 404 : 0;
}

/* AccessDenied is also what a missing object gets, if the key may not list the bucket. */
void bucket_log_refusal(const struct fill *fill, struct span page)
{
    const char *start = strstr(page.data, "<Code>");
    if (!start)
        return;
    start += strlen("<Code>");
    struct span code = {start,
                        strspn(start, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz")};
    if (code.length <= 64 && !span_equal(code, SPAN("NoSuchKey")) &&
        !span_equal(code, SPAN("AccessDenied")))
        log_recurring("site %s: the bucket at %s refuses a request with %.*s; check the pool's "
                      "\"s3\" and this host's clock",
                      fill->site->site.name, fill_origin(fill)->server.text, SPAN_ARGS(code));
}

void bucket_answer(struct fill *fill)
{
    int status = fill->attempt.own_status;
    const char *page = status == 405   ? "Only GET and HEAD are allowed here.\n"
                       : status == 404 ? "Not found.\n"
                                       : "The origin refuses this request.\n";
    struct buffer head = {0};
    status_write_line(&head, status, span_of(status_reason(status)));
    buffer_format(&head, "%sContent-Type: text/plain\r\nContent-Length: %zu\r\n\r\n",
                  status == 405 ? "Allow: GET, HEAD\r\n" : "", strlen(page));
    const char *unused;
    struct response *response = response_parse(buffer_span(&head), &unused);
    buffer_free(&head);
    fill->failure = 0;
    bool is_wanted = !fill->has_outcome && fill_take_reply(fill, response);
    free(response);
    if (!is_wanted) {
        fill_fail(fill, 502);
        return;
    }
    if (!(fill->outcome.verbatim && request_is(fill->request, "HEAD")))
        fill_append(fill, span_of(page));
    fill_complete(fill);
}
