/* A UDP socket that sends and receives many datagrams in one system call. It knows no QUIC. */
#pragma once

#include "common/base/address.h"

enum {
    UDP_MOST_PAYLOAD = 1472, /* what Ethernet carries */
    UDP_RECEIVED_AT_ONCE = 32,
    UDP_TRAINS = 64
};

struct udp_path {
    struct address local;
    struct address remote;
};

struct datagram {
    struct udp_path path;
    size_t length;      /* 0 if it was too long */
    uint8_t data[2048]; /* A client's first packets may be larger than it is told later. */
};

/* Datagrams on one path, which the kernel cuts apart (GSO). Only the last may be shorter. */
struct udp_train {
    struct udp_path path;
    size_t start;
    size_t length;
    size_t segment;
    bool is_closed;
};

struct udp_socket {
    int fd;
    struct address bound;
    bool is_wildcard;
    bool has_gso;

    /* What waits to be sent. */
    struct udp_train trains[UDP_TRAINS];
    size_t first_train;
    size_t train_count;
    size_t used;
    uint8_t bytes[128 * 1024];
};

/* For a zeroed one. It sets the options of `fd`, which is bound. */
void udp_open(struct udp_socket *socket, int fd);

/* Fills up to UDP_RECEIVED_AT_ONCE of them, and returns how many. */
size_t udp_receive(struct udp_socket *socket, struct datagram *datagrams);

/* Room for one datagram of up to UDP_MOST_PAYLOAD bytes. NULL while the socket takes no more. */
uint8_t *udp_room(struct udp_socket *socket);

/* Queues what has been written there. A probe of the MTU may be too large, so it goes alone. */
void udp_queue(struct udp_socket *socket, const struct udp_path *path, size_t length,
               bool is_probe);

/* False if some must wait until the socket is writable. What the kernel refuses is lost. */
bool udp_flush(struct udp_socket *socket);
