/*
 * Carries IPv4 packets between TUN devices, each after the delay of its pair of hosts. It stands in
 * for netem where the kernel has none.
 *
 * Standard input has a line for each host: the descriptor of its device, and then its delay to each
 * host in microseconds. Host n, from 0, has the address 10.0.0.1 + n. The devices have virtio
 * headers, so that a whole TCP burst passes as one packet. It runs until it is killed.
 */
#include <arpa/inet.h>
#include <errno.h>
#include <event2/event.h>
#include <linux/virtio_net.h>
#include <netinet/ip.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/list.h"
#include "common/base/memory.h"
#include "common/base/units.h"

#define FIRST_ADDRESS UINT32_C(0x0a000001)
#define HEADER sizeof(struct virtio_net_hdr)

struct packet {
    struct list_link link;
    int64_t due;
    size_t length;
    char bytes[];
};

/* One direction between two hosts. Its packets fall due in the order in which they came. */
struct lane {
    int64_t delay;
    const int *exit;
    struct list queue;
    struct event *timer;
};

static size_t host_count;

static void arm(struct lane *lane, int64_t wait)
{
    event_add(lane->timer, &(struct timeval){wait / SECOND, wait % SECOND});
}

static void deliver(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct lane *lane = argument;
    list_each (link, &lane->queue) {
        struct packet *packet = CONTAINER_OF(link, struct packet, link);
        int64_t wait = packet->due - clock_steady();
        if (wait > 0) {
            arm(lane, wait);
            return;
        }
        if (write(*lane->exit, packet->bytes, packet->length) < 0 && errno != EBADFD)
            perror("delay-router: a packet is lost"); /* and not just because its host has gone */
        list_remove(&lane->queue, link);
        free(packet);
    }
}

static void receive(int fd, short what, void *argument)
{
    (void)what;
    struct lane *lanes = argument;
    static char bytes[HEADER + IP_MAXPACKET];
    struct iphdr head;
    for (ssize_t length;
         (length = read(fd, bytes, sizeof bytes)) >= (ssize_t)(HEADER + sizeof head);) {
        memcpy(&head, bytes + HEADER, sizeof head);
        size_t host = ntohl(head.daddr) - FIRST_ADDRESS;
        if (head.version != IPVERSION || host >= host_count)
            continue;
        struct lane *lane = &lanes[host];
        struct packet *packet = memory_allocate(sizeof *packet + (size_t)length);
        *packet = (struct packet){.due = clock_steady() + lane->delay, .length = (size_t)length};
        memcpy(packet->bytes, bytes, packet->length);
        if (!lane->queue.first)
            arm(lane, lane->delay);
        list_append(&lane->queue, &packet->link);
    }
}

static int64_t cut_number(struct span *line)
{
    int64_t number = 0;
    if (!span_to_number(span_cut(line, ' '), &number)) {
        fputs("delay-router: each line must have a descriptor, and a delay for each line\n",
              stderr);
        exit(2);
    }
    return number;
}

static void add_hosts(struct event_base *base, struct span lines)
{
    for (struct span rest = lines; rest.length; span_cut(&rest, '\n'))
        host_count++;
    static int *devices;
    devices = memory_zeroed(host_count, sizeof *devices);
    for (size_t from = 0; from < host_count; from++) {
        struct span line = span_cut(&lines, '\n');
        struct lane *lanes = memory_zeroed(host_count, sizeof *lanes);
        devices[from] = (int)cut_number(&line);
        for (size_t to = 0; to < host_count; to++)
            lanes[to] = (struct lane){cut_number(&line), &devices[to],
                                      .timer = evtimer_new(base, deliver, &lanes[to])};
        evutil_make_socket_nonblocking(devices[from]);
        event_add(event_new(base, devices[from], EV_READ | EV_PERSIST, receive, lanes), NULL);
    }
}

int main(void)
{
    struct event_config *config = event_config_new();
    event_config_set_flag(config, EVENT_BASE_FLAG_PRECISE_TIMER | EVENT_BASE_FLAG_NO_CACHE_TIME);
    struct event_base *base = event_base_new_with_config(config);
    struct buffer table = {0};
    struct error error = {"cannot start an event loop"};
    if (!base || !files_read("/dev/stdin", GIB, &table, &error)) {
        fprintf(stderr, "delay-router: %s\n", error.message);
        return EXIT_FAILURE;
    }
    add_hosts(base, buffer_span(&table));
    event_base_dispatch(base);
    return EXIT_FAILURE;
}
