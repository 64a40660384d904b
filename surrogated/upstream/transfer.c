/* A transfer that has its connection: the request, the reply, the timeouts and the end. */
#include "surrogated/upstream/transfer_private.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/memory.h"

/* Some servers ignore Expect, and some clients would then wait for ever. */
#define PATIENCE_FOR_CONTINUE (2 * SECOND)

/* Half of the receive window that a connection starts with. */
#define LEAST_BURST (32 * KIB)

/* ---- Ending ---- */

static void destroy(struct transfer *transfer)
{
    if (transfer->connection)
        upstream_close(transfer->connection);
    if (transfer->dial)
        dial_cancel(transfer->dial);
    resolver_cancel(transfer->owner->options.resolver, &transfer->query);
    task_cancel(&transfer->wake);
    event_free(transfer->timer);
    origin_networks_free(&transfer->networks);
    SSL_CTX_free(transfer->tls.tls);
    request_writer_free(&transfer->writer);
    reply_reader_free(&transfer->reader);
    tag_clear(&transfer->tag);
    memory_recycle(transfer);
}

void transfer_cancel(struct transfer *transfer)
{
    destroy(transfer_checked(transfer));
}

static int64_t body_duration(const struct transfer *transfer)
{
    return transfer->was_slowed ? 0 : clock_steady() - transfer->answered_at;
}

static void end(struct transfer *transfer, const char *failure, bool timed_out)
{
    struct transfer_result result = {
        .failure = failure,
        .timed_out = timed_out,
        .sent = transfer->sent_at != 0,
        .first_byte = transfer->answered_at - transfer->sent_at,
        .body_duration = body_duration(transfer),
    };
    const struct transfer_handler *handler = transfer->handler;
    void *context = transfer->context;
    destroy(transfer);
    handler->end(context, &result);
}

void transfer_fail(struct transfer *transfer, const char *what, const char *why)
{
    char failure[256];
    snprintf(failure, sizeof failure, "%s%s%s", what, why ? ": " : "", why ? why : "");
    end(transfer, failure, false);
}

/* A connection with bytes beyond the reply is not kept: its framing cannot be trusted. */
static void succeed(struct transfer *transfer, bool has_surplus)
{
    if (transfer->writer.fits_rewinding && transfer->reader.is_reusable && !has_surplus &&
        transfer->sending == REQUEST_SENT && transfer->source == STREAM_OK) {
        upstream_note_reply(transfer->connection, transfer->received,
                            transfer->answered_at - transfer->sent_at, body_duration(transfer));
        upstream_keep(transfer->connection, transfer->writer.upload != NULL);
        transfer->connection = NULL;
    }
    end(transfer, NULL, false);
}

/* ---- Interim replies ---- */

static void take_interim(struct transfer *transfer, struct response *response)
{
    bool is_wanted = response->status != 100 || transfer->owes_continue;
    if (response->status == 100)
        transfer->owes_continue = false;
    if (is_wanted && transfer->handler->interim)
        transfer->handler->interim(transfer->context, response);
    free(response);
}

/* When to look again; INT64_MAX if there is no need. */
static int64_t continue_if_due(struct transfer *transfer, int64_t now)
{
    if (!transfer->owes_continue)
        return INT64_MAX;
    int64_t due = (transfer->sent_at ? transfer->sent_at : now) + PATIENCE_FOR_CONTINUE;
    if (now < due)
        return due;
    const char *unused;
    take_interim(transfer, response_parse(SPAN("HTTP/1.1 100 Continue\r\n\r\n"), &unused));
    return INT64_MAX;
}

/* ---- Time ---- */

static bool is_connecting(const struct transfer *transfer)
{
    return transfer->state == TRANSFER_DIALLING ||
           (transfer->state == TRANSFER_CONNECTED &&
            !stream_is_ready(&transfer->connection->stream));
}

/* A client whose upload is refused stops sending, and waits for the rest of the reply. */
static bool is_held_up_by_us(const struct transfer *transfer)
{
    return transfer->is_paused || transfer->status == 101 ||
           (transfer->sending == REQUEST_WAITING && !transfer->is_tunnel && transfer->status < 300);
}

void transfer_check_progress(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct transfer *transfer = transfer_checked(argument);
    int64_t now = clock_steady();
    int64_t look_again = continue_if_due(transfer, now);
    int64_t deadline =
        (is_held_up_by_us(transfer) ? now : transfer->last_progress) + transfer->timeout;
    if (is_connecting(transfer) && transfer->connect_timeout)
        deadline = MIN(deadline, transfer->dialled_at + transfer->connect_timeout);
    if (transfer->state == TRANSFER_DIALLING && transfer->dial_timeout)
        deadline = MIN(deadline, transfer->dialled_at + transfer->dial_timeout);
    if (now < deadline)
        loop_schedule(transfer->timer, MIN(deadline, look_again) - now);
    else
        end(transfer,
            is_connecting(transfer) ? "it cannot be connected to in time"
                                    : "it did not answer in time",
            true);
}

/* ---- The request ---- */

void transfer_send(struct transfer *transfer)
{
    assert(transfer->state == TRANSFER_CONNECTED);
    if (transfer->sending == REQUEST_SENT || transfer->sending == REQUEST_REFUSED ||
        !stream_is_ready(&transfer->connection->stream))
        return;
    /* Before the sending, or an RTT would look short on a busy machine. */
    int64_t now = clock_steady();
    if (!transfer->sent_at)
        transfer->sent_at = now;
    bool moved = transfer->sending == REQUEST_WAITING;
    transfer->sending =
        request_writer_send(&transfer->writer, &transfer->connection->stream, &moved);
    if (moved)
        transfer->last_progress = now;
}

/* A tunnel ends when either side does. */
bool transfer_send_or_end(struct transfer *transfer)
{
    transfer_send(transfer);
    if (transfer->sending == REQUEST_BROKEN)
        transfer_fail(transfer, "the client broke off its request", NULL);
    else if (transfer->sending == REQUEST_SENT && transfer->status == 101)
        succeed(transfer, false);
    else
        return false;
    return true;
}

/* ---- The reply ---- */

/*
 * Whether the server was closing an idle connection as the request went out, and may be asked
 * again. What must not reach it twice needs a proof. The server's last words acknowledge all that
 * it had received by then, so they must acknowledge no byte of the request. A reset proves nothing.
 */
static bool may_start_over(const struct transfer *transfer)
{
    if (!transfer->is_reused || transfer->is_repeatable)
        return transfer->is_reused;
    return transfer->source != STREAM_BROKEN && request_writer_can_rewind(&transfer->writer) &&
           stream_acknowledged(&transfer->connection->stream) <= transfer->written_before;
}

static void start_over(struct transfer *transfer)
{
    assert(!transfer->status); /* so before `head` */
    upstream_close(transfer->connection);
    transfer->connection = NULL;
    reply_reader_free(&transfer->reader);
    transfer->reader = (struct reply_reader){.answers_head = transfer->reader.answers_head};
    transfer->answered_at = 0;
    if (transfer->sent_at)
        request_writer_rewind(&transfer->writer);
    transfer_dial(transfer);
}

/*
 * True if it starts over under the other name. Apache answers 421 if SNI and Host lead to different
 * virtual hosts. Another server may have no certificate for the Host, so the last word is always
 * that under its own name. A request that got 421 may be sent again (RFC 9110 section 15.5.20).
 */
static bool try_other_tls_name(struct transfer *transfer)
{
    if (!transfer->other_tls_name ||
        (transfer->has_changed_tls_name && !transfer->has_host_as_tls_name))
        return false;
    *transfer->wants_host_as_tls_name = !transfer->has_host_as_tls_name;
    if (transfer->sent_at && !request_writer_can_rewind(&transfer->writer))
        return false;
    const char *name = transfer->tls.tls_name;
    transfer->tls.tls_name = transfer->other_tls_name;
    transfer->other_tls_name = name;
    transfer->has_host_as_tls_name = !transfer->has_host_as_tls_name;
    transfer->has_changed_tls_name = true;
    start_over(transfer);
    return true;
}

/* This and take_input are true if the transfer has ended, or has left its connection. */
static bool take_head(struct transfer *transfer, struct response *response)
{
    if (response->status == 408 && may_start_over(transfer)) { /* RFC 9110 section 15.5.9 */
        free(response);
        start_over(transfer);
        return true;
    }
    if (response->status == 421 && try_other_tls_name(transfer)) {
        free(response);
        return true;
    }
    transfer->status = response->status;
    transfer->owes_continue = false;
    request_writer_commit(&transfer->writer);
    bool is_unasked =
        response->status == 101 && (!transfer->is_tunnel || !response->upgrade.length);
    bool is_wanted = !is_unasked && transfer->handler->head(transfer->context, response);
    memory_recycle(response);
    if (is_unasked)
        transfer_fail(transfer, "the reply is refused",
                      "it switches protocols, which was not asked for");
    else if (!is_wanted)
        transfer_fail(transfer, "its reply is not the one wanted", NULL);
    else if (transfer->body_timeout)
        loop_schedule(transfer->timer, transfer->timeout = transfer->body_timeout);
    return !is_wanted;
}

static bool take_input(struct transfer *transfer, struct span *input)
{
    for (;;) {
        struct response *response;
        struct span data;
        enum reply_step step = reply_reader_next(&transfer->reader, input, &response, &data);
        enum transfer_flow flow =
            step == REPLY_DATA ? transfer->handler->data(transfer->context, data) : TRANSFER_TAKEN;
        if (step == REPLY_MORE)
            return false;
        if (step == REPLY_INTERIM)
            take_interim(transfer, response);
        if (step == REPLY_HEAD && take_head(transfer, response))
            return true;
        if (flow == TRANSFER_STOP)
            transfer_fail(transfer, "its body is not the one wanted", NULL);
        else if (step == REPLY_INVALID)
            transfer_fail(transfer, "the reply is refused", transfer->reader.fault);
        else if (step == REPLY_END)
            succeed(transfer, input->length > 0);
        else
            continue;
        return true;
    }
}

/*
 * Only an orderly end completes a body that has no length: under TLS, that is its alert (RFC 9112
 * section 9.8).
 */
static void take_closing(struct transfer *transfer)
{
    const struct stream *stream = &transfer->connection->stream;
    bool is_orderly = transfer->source == STREAM_ENDED &&
                      (!stream->ssl || SSL_get_shutdown(stream->ssl) & SSL_RECEIVED_SHUTDOWN);
    if (!transfer->sent_at && transfer->has_host_as_tls_name && try_other_tls_name(transfer))
        return;
    if (transfer->is_reused && !transfer->answered_at)
        upstream_note_closing(transfer->connection);
    if (!transfer->answered_at && may_start_over(transfer)) {
        start_over(transfer);
    } else if (reply_reader_ends_by_closing(&transfer->reader) &&
               (is_orderly || transfer->status == 101)) {
        succeed(transfer, false);
    } else {
        transfer_fail(transfer,
                      !stream_is_ready(stream) ? "TLS failed"
                      : transfer->reader.has_head
                          ? "the connection ended inside the reply's body"
                          : "the connection ended before the reply's head did",
                      stream->failure);
    }
}

static void pass_on(struct transfer *transfer, struct span input)
{
    if (take_input(transfer, &input))
        return;
    if (transfer->source != STREAM_OK)
        take_closing(transfer);
    else if (!transfer->sent_at || transfer->connection->stream.ssl)
        transfer_send_or_end(transfer); /* the handshake may be over */
}

static void note_progress(struct transfer *transfer, size_t length)
{
    transfer->uncounted += (int64_t)length;
    if (!length || (transfer->reader.has_head && transfer->uncounted < transfer->least_progress))
        return;
    transfer->uncounted = 0;
    transfer->last_progress = clock_steady();
    if (!transfer->answered_at)
        transfer->answered_at = transfer->last_progress;
}

void transfer_on_connection(void *user, short what)
{
    struct transfer *transfer = transfer_checked(user);
    assert(transfer->state == TRANSFER_CONNECTED);
    struct stream *stream = &transfer->connection->stream;
    if (what & EV_WRITE) {
        stream_flush(stream); /* Reading will tell if it is broken. */
        transfer_send_or_end(transfer);
        return;
    }
    size_t room = transfer->handler->room ? transfer->handler->room(transfer->context) : SIZE_MAX;
    if (!room) {
        transfer->is_paused = transfer->was_slowed = true;
        stream_watch_input(stream, false);
        return;
    }
    struct span input;
    enum stream_status status = stream_read(stream, room, &input);
    transfer->source = status == STREAM_BLOCKED ? STREAM_OK : status;
    transfer->received += (int64_t)input.length;
    note_progress(transfer, input.length);
    if (input.length && !transfer->sent_at)
        transfer_fail(transfer, "it answered before it was asked", NULL);
    else
        pass_on(transfer, input);
}

void transfer_expect_burst(struct transfer *transfer, const struct response *response)
{
    if (response->content_length < 0 || response->content_length >= LEAST_BURST)
        upstream_open_window(transfer_checked(transfer)->connection);
}

void transfer_resume(struct transfer *transfer)
{
    if (transfer_checked(transfer)->state != TRANSFER_CONNECTED || transfer_send_or_end(transfer) ||
        !transfer->is_paused)
        return;
    transfer->is_paused = false;
    transfer->last_progress = clock_steady();
    stream_watch_input(&transfer->connection->stream, true);
}
