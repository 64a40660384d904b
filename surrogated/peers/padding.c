#include "surrogated/peers/padding.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/base/clock.h"

#define NEAR_RTT (20 * MILLISECOND)

/* The padding is what this many bytes a second come to in one round trip. */
#define RATE (5 * MIB)

int64_t padding_for(int64_t rtt)
{
    return rtt < NEAR_RTT ? 0 : MIN(MIN(rtt, SECOND) * RATE / SECOND, PADDING_MOST);
}

static bool choose_bbr(int fd)
{
    return setsockopt(fd, IPPROTO_TCP, TCP_CONGESTION, "bbr", sizeof "bbr" - 1) == 0;
}

void padding_prepare_socket(int fd)
{
    choose_bbr(fd);
}

static bool keeps_windows;

static void examine_host(void)
{
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd >= 0) {
        keeps_windows = choose_bbr(fd);
        close(fd);
    }
    FILE *setting = fopen("/proc/sys/net/ipv4/tcp_slow_start_after_idle", "re");
    if (setting) {
        keeps_windows |= fgetc(setting) == '0';
        fclose(setting);
    }
}

int64_t padding_grant(int64_t asked)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, examine_host);
    return keeps_windows ? MIN(asked, PADDING_MOST) : 0;
}
