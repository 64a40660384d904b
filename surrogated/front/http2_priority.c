/*
 * RFC 9218 on one connection. nghttp2 sends strictly by priority, which can starve a reply
 * (section 10). So those ahead of a starved reply are held back for a short turn now and then.
 */
#include "surrogated/front/http2_private.h"

enum {
    BYTES_BETWEEN_TURNS = 64 * 1024,
    BYTES_A_TURN = 16 * 1024,

    /*
     * A reply that has sent this much is a download, and no longer shuts less urgent ones out.
     * Browsers rank a fetch() above images, whatever its size turns out to be.
     */
    DOWNLOAD_SIZE = 512 * 1024
};

/* ---- What the client says ---- */

static struct early_update *early_update_for(struct http2 *http2, int32_t id)
{
    return &http2->early_updates[(size_t)id / 2 % COUNT_OF(http2->early_updates)];
}

void http2_priority_open(struct http2 *http2, struct http2_stream *stream)
{
    stream->standing = (struct standing){0};
    http2->last_id = stream->id;
    const struct early_update *update = early_update_for(http2, stream->id);
    if (update->id == stream->id)
        request_stream_update_priority(&stream->request, update->priority);
}

/* An update for a stream that has closed is of no use, and must displace no other. */
void http2_priority_update(struct http2 *http2, const nghttp2_ext_priority_update *update)
{
    struct priority_signal priority = {0};
    priority_read(&priority,
                  (struct span){(const char *)update->field_value, update->field_value_len});
    int32_t id = update->stream_id;
    struct http2_stream *stream = http2_stream_find(http2->session, id);
    if (priority.is_given && stream)
        request_stream_update_priority(&stream->request, priority);
    else if (priority.is_given && id > http2->last_id)
        *early_update_for(http2, id) = (struct early_update){id, priority};
}

/* ---- Turns for the starved ---- */

static bool can_send(struct http2_stream *stream)
{
    return stream->request.state == REQUEST_STREAM_SENDING && !stream->standing.has_ended &&
           !stream->standing.is_held_back && http2_ops.has_send_window(&stream->request);
}

/* Whether nghttp2 would send nothing of `b` as long as `a` can send. */
static bool outranks(struct priority a, struct priority b)
{
    return a.urgency < b.urgency ||
           (a.urgency == b.urgency && !a.is_incremental && b.is_incremental);
}

static bool starves(const struct standing *sender, const struct standing *other)
{
    return outranks(sender->priority, other->priority) &&
           (sender->priority.urgency == other->priority.urgency ||
            (sender->sent >= DOWNLOAD_SIZE && other->sent < DOWNLOAD_SIZE));
}

/* The best of them, or NULL. */
static const struct standing *find_starved(const struct http2 *http2, const struct standing *sender)
{
    const struct standing *best = NULL;
    list_each (link, &http2->streams) {
        struct http2_stream *other = http2_stream_of(link);
        if (starves(sender, &other->standing) && can_send(other) &&
            (!best || outranks(other->standing.priority, best->priority)))
            best = &other->standing;
    }
    return best;
}

static void begin_turn(struct http2 *http2, const struct standing *sender)
{
    const struct standing *starved = find_starved(http2, sender);
    http2->run = 0;
    http2->is_in_turn = starved != NULL;
    if (!starved)
        return;
    http2->turn_urgency = starved->priority.urgency;
    list_each (link, &http2->streams) {
        struct standing *standing = &http2_stream_of(link)->standing;
        standing->is_held_back = standing->priority.urgency >= sender->priority.urgency &&
                                 outranks(standing->priority, starved->priority);
    }
}

static bool is_turn_wanted(const struct http2 *http2)
{
    list_each (link, &http2->streams) {
        struct http2_stream *stream = http2_stream_of(link);
        if (stream->standing.priority.urgency <= http2->turn_urgency && can_send(stream))
            return true;
    }
    return false;
}

bool http2_priority_end_turn(struct http2 *http2)
{
    if (!http2->is_in_turn)
        return false;
    http2->is_in_turn = false;
    http2->run = 0;
    list_each (link, &http2->streams) {
        struct http2_stream *stream = http2_stream_of(link);
        if (stream->standing.is_held_back && stream->request.state == REQUEST_STREAM_SENDING)
            http2_ops.resume_body(&stream->request);
        stream->standing.is_held_back = false;
    }
    return true;
}

void http2_priority_note_data(struct http2 *http2, const nghttp2_frame_hd *frame)
{
    struct http2_stream *stream = http2_stream_find(http2->session, frame->stream_id);
    if (!stream)
        return;
    stream->standing.sent += frame->length;
    stream->standing.has_ended = frame->flags & NGHTTP2_FLAG_END_STREAM;
    http2->run += frame->length;
    if (http2->is_in_turn && (http2->run >= BYTES_A_TURN || !is_turn_wanted(http2)))
        http2_priority_end_turn(http2);
    else if (http2->run >= BYTES_BETWEEN_TURNS)
        begin_turn(http2, &stream->standing);
}
