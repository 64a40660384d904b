#include "surrogated/front/http1_upload.h"

#include <sys/param.h>

void http1_upload_begin(struct http1_upload *upload, const struct request *request, int64_t limit,
                        struct task *wake, struct budget_account *payer)
{
    bool is_raw = request->upgrade.length > 0;
    *upload = (struct http1_upload){
        .body = body_create(wake, payer),
        .is_raw = is_raw,
        .left = is_raw ? INT64_MAX : request->body_length,
        .allowance = request->body_length == BODY_UNKNOWN_SIZE ? limit : INT64_MAX,
    };
    body_expect(upload->body, is_raw ? BODY_UNKNOWN_SIZE : request->body_length);
    body_relay(upload->body);
}

void http1_upload_end(struct http1_upload *upload, bool complete)
{
    if (!upload->body)
        return;
    body_end(upload->body, complete);
    body_release(upload->body);
    *upload = (struct http1_upload){0};
}

static enum chunked_status next_data(struct http1_upload *upload, struct span *input,
                                     struct span *data)
{
    if (upload->left == BODY_UNKNOWN_SIZE)
        return chunked_decode(&upload->chunked, input, data);
    if (upload->left == 0 || input->length == 0)
        return upload->left == 0 ? CHUNKED_END : CHUNKED_MORE;
    *data = (struct span){input->data, (size_t)MIN((int64_t)input->length, upload->left)};
    *input = span_skip(*input, data->length);
    upload->left -= (int64_t)data->length;
    return CHUNKED_DATA;
}

/* It takes all of the input once there is any room, so the window is passed by one read at most. */
enum upload_progress http1_upload_feed(struct http1_upload *upload, struct span *input,
                                       bool input_ended)
{
    if (!upload->body)
        return UPLOAD_DONE;
    if (!body_room(upload->body))
        return UPLOAD_FULL;
    struct span data;
    enum chunked_status status;
    while ((status = next_data(upload, input, &data)) == CHUNKED_DATA) {
        if ((upload->allowance -= (int64_t)data.length) < 0)
            return UPLOAD_TOO_LARGE;
        body_append(upload->body, data);
    }
    if (status == CHUNKED_MORE && !input_ended)
        return UPLOAD_NEEDS_INPUT;
    if (status != CHUNKED_END && !upload->is_raw)
        return UPLOAD_INVALID;
    http1_upload_end(upload, true);
    return UPLOAD_DONE;
}
