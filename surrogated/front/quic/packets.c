/* Fills a connection's packets. What goes into each is chosen only when it may be sent. */
#include "surrogated/front/quic/http3.h"

#include <sys/param.h>

enum {
    LONGEST_RUN = 16 * 1024, /* as a frame of HTTP/2 */
    BURSTS_A_TURN = 8
};

/* ngtcp2 writes a packet's path into the addresses that it is given. */
static ngtcp2_path room_for_path(struct udp_path *path)
{
    return (ngtcp2_path){.local.addr = &path->local.any, .remote.addr = &path->remote.any};
}

static void send_packet(struct quic_connection *quic, struct udp_path *path,
                        const ngtcp2_path *chosen, size_t length)
{
    path->local.length = chosen->local.addrlen;
    path->remote.length = chosen->remote.addrlen;
    quic_socket_send(quic->socket, path, length,
                     length > ngtcp2_conn_get_path_max_tx_udp_payload_size(quic->conn));
}

/* ---- Runs ---- */

/* One stream's bytes fill several packets in a row, since asking nghttp3 for each is dear. */
struct run {
    struct http3_output output; /* what is left of it */
    size_t sent;
};

static void end_run(struct quic_connection *quic, struct run *run, bool is_last)
{
    if (run->sent || is_last)
        http3_note_sent(quic->http3, run->output.id, run->sent, is_last);
    run->output.id = -1;
    run->output.is_last = false;
    run->output.count = run->sent = 0;
}

static void advance_run(struct quic_connection *quic, struct run *run, size_t taken)
{
    struct http3_output *output = &run->output;
    run->sent += taken;
    size_t whole = 0;
    while (whole < output->count && output->pieces[whole].len <= taken)
        taken -= output->pieces[whole++].len;
    output->count -= whole;
    if (whole)
        memmove(output->pieces, output->pieces + whole, output->count * sizeof *output->pieces);
    if (output->count) {
        output->pieces->base += taken;
        output->pieces->len -= taken;
    }
    if (!output->count || run->sent >= LONGEST_RUN || !ngtcp2_conn_get_max_data_left(quic->conn))
        end_run(quic, run, output->is_last && !output->count);
}

/* ---- Packets ---- */

/* Its length; 0 if nothing may be sent now, or an error. One packet may hold several streams. */
static ngtcp2_ssize write_packet(struct quic_connection *quic, struct run *run, ngtcp2_path *path,
                                 uint8_t *room, ngtcp2_tstamp now)
{
    for (const struct http3_output *output = &run->output;;) {
        if (output->id < 0 && quic->http3)
            http3_next_output(quic->http3, &run->output);
        if (quic->is_over)
            return NGTCP2_ERR_CALLBACK_FAILURE;
        int64_t id = output->id;
        ngtcp2_ssize taken;
        ngtcp2_ssize outcome = ngtcp2_conn_writev_stream(
            quic->conn, path, NULL, room, UDP_MOST_PAYLOAD, &taken,
            NGTCP2_WRITE_STREAM_FLAG_MORE | (output->is_last ? NGTCP2_WRITE_STREAM_FLAG_FIN : 0),
            id, (const ngtcp2_vec *)output->pieces, output->count, now);
        if (outcome == NGTCP2_ERR_STREAM_DATA_BLOCKED) {
            end_run(quic, run, false);
            http3_note_blocked(quic->http3, id);
        } else if (outcome == NGTCP2_ERR_STREAM_SHUT_WR) {
            end_run(quic, run, false);
            http3_note_unwanted(quic->http3, id);
        } else {
            if (taken >= 0)
                advance_run(quic, run, (size_t)taken);
            if (outcome != NGTCP2_ERR_WRITE_MORE)
                return outcome;
        }
    }
}

/* Most packets move the expiry later, so a timer that is set too early is left to find that out. */
static void set_timer(struct quic_connection *quic, ngtcp2_tstamp now)
{
    ngtcp2_tstamp expiry = ngtcp2_conn_get_expiry(quic->conn);
    ngtcp2_tstamp due = MAX(expiry, now + NGTCP2_MILLISECONDS);
    if (due >= quic->timer_due)
        return;
    quic->timer_due = due;
    loop_schedule(quic->timer, (int64_t)((due - now) / NGTCP2_MICROSECONDS));
}

/* True if it has sent as much as pacing allows at once. */
static bool send_burst(struct quic_connection *quic, ngtcp2_tstamp now)
{
    size_t quantum = ngtcp2_conn_get_send_quantum(quic->conn);
    size_t sent = 0;
    struct run run = {.output.id = -1};
    while (sent + UDP_MOST_PAYLOAD <= quantum || !sent) {
        uint8_t *room = quic_socket_room(quic->socket);
        if (!room) {
            waiter_enlist(&quic->for_socket, &quic->socket->waiters, &quic->connection->wake);
            break;
        }
        struct udp_path path;
        ngtcp2_path chosen = room_for_path(&path);
        sealer_use(&quic->sealer);
        ngtcp2_ssize length = write_packet(quic, &run, &chosen, room, now);
        sealer_use(NULL);
        if (length < 0) {
            quic_connection_fail(quic, (int)length);
            return false;
        }
        if (length == 0)
            break;
        send_packet(quic, &path, &chosen, (size_t)length);
        sent += (size_t)length;
    }
    end_run(quic, &run, false);
    ngtcp2_conn_update_pkt_tx_time(quic->conn, now);
    return sent + UDP_MOST_PAYLOAD > quantum;
}

/* On a fast path the pause that pacing asks for is over before a timer could fire. */
enum next quic_send_packets(struct quic_connection *quic)
{
    ngtcp2_tstamp now = 0;
    bool may_have_more = true;
    for (int bursts = 0; may_have_more && bursts < BURSTS_A_TURN; bursts++)
        may_have_more = send_burst(quic, now = quic_now());
    if (quic->is_over)
        return NEXT_BREAK;
    set_timer(quic, now);
    return may_have_more ? NEXT_GO_ON : NEXT_WAIT;
}

void quic_send_close(struct quic_connection *quic)
{
    uint8_t *room = quic_socket_room(quic->socket);
    struct udp_path path;
    ngtcp2_path chosen = room_for_path(&path);
    ngtcp2_ssize length = room ? ngtcp2_conn_write_connection_close(quic->conn, &chosen, NULL, room,
                                                                    NGTCP2_MAX_UDP_PAYLOAD_SIZE,
                                                                    &quic->why, quic_now())
                               : 0;
    if (length > 0)
        send_packet(quic, &path, &chosen, (size_t)length);
}
