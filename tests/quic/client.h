/*
 * A client's side of one QUIC connection, for the tests and the benchmark. Its caller has the
 * socket and speaks HTTP/3. It trusts any certificate, so that a test can look at it.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    CLIENT_DATAGRAM = 1452
};

enum client_event {
    CLIENT_DATA,
    CLIENT_LAST_DATA,
    CLIENT_STREAM_RESET,  /* with a code */
    CLIENT_STREAM_CLOSED, /* the same */
    CLIENT_CERTIFICATE,   /* the server's chain, one by one, in DER */
    CLIENT_READY,         /* The code is 1 if a session was resumed. */
    CLIENT_TICKET,
    CLIENT_TOKEN,
    CLIENT_RETRY,
    CLIENT_STATELESS_RESET,
    CLIENT_CLOSED /* by the server, with a code */
};

struct client_options {
    void (*tell)(void *context, enum client_event event, int64_t stream, uint64_t code,
                 const uint8_t *data, size_t length);
    void *context;
    const char *name;     /* NULL for no SNI */
    const char *protocol; /* NULL for no ALPN */
    const char *ciphers;  /* added to GnuTLS's priority string */
    uint64_t stream_window;
    uint64_t one_way_streams; /* that the server may open */
    uint64_t idle_ms;
    uint64_t ping_ms; /* after so much silence; 0 for never */
    const uint8_t *ticket;
    size_t ticket_length;
    const uint8_t *token;
    size_t token_length;
};

struct client;

struct client *client_open(const struct client_options *options);
void client_free(struct client *client);

/* False once the connection has ended. */
bool client_read(struct client *client, const uint8_t *datagram, size_t length);

/* The next datagram's length; 0 for none now, and below that once the connection has ended. */
long client_write(struct client *client, uint8_t datagram[CLIENT_DATAGRAM]);
long client_write_close(struct client *client, uint8_t datagram[CLIENT_DATAGRAM]);

/* In how many milliseconds client_write is due. */
long client_patience(struct client *client);

/* -1 if the server allows no more now. */
int64_t client_open_stream(struct client *client, bool is_one_way);

/* Queues a copy. */
void client_send(struct client *client, int64_t stream, const uint8_t *data, size_t length,
                 bool is_last);
size_t client_unsent(const struct client *client, int64_t stream);

void client_extend_window(struct client *client, int64_t stream, uint64_t length);
void client_stop_sending(struct client *client, int64_t stream, uint64_t code);
void client_reset_stream(struct client *client, int64_t stream, uint64_t code);

/* These two are for trying what a server must bear. */
bool client_update_keys(struct client *client);
void client_send_to_tls(struct client *client, const uint8_t *data, size_t length);
