#include "surrogated/fill/curl_loop.h"

#include <stdlib.h>

#include "common/clock.h"
#include "common/memory.h"
#include "surrogated/runtime/loop.h"

enum {
    IDLE_CONNECTIONS = 256
};

struct curl_loop {
    CURLM *multi;
    struct event *timer;
    const struct curl_loop_handler *handler;
};

static void *private_data_of(CURL *easy)
{
    char *private_data = NULL;
    curl_easy_getinfo(easy, CURLINFO_PRIVATE, &private_data);
    return private_data;
}

static void act(int fd, short what, void *argument)
{
    struct curl_loop *loop = argument;
    int events = (what & EV_READ ? CURL_CSELECT_IN : 0) | (what & EV_WRITE ? CURL_CSELECT_OUT : 0);
    int unused;
    curl_multi_socket_action(loop->multi, fd < 0 ? CURL_SOCKET_TIMEOUT : fd, events, &unused);
    for (const CURLMsg *message; (message = curl_multi_info_read(loop->multi, &unused));) {
        loop->handler->finished(private_data_of(message->easy_handle), message->data.result);
    }
}

static int watch_socket(CURL *easy, curl_socket_t fd, int wanted, void *argument, void *old_event)
{
    struct curl_loop *loop = argument;
    if (old_event)
        event_free(old_event);
    struct event *event = NULL;
    if (wanted != CURL_POLL_REMOVE && wanted != CURL_POLL_NONE) {
        int what = (wanted & CURL_POLL_IN ? EV_READ : 0) | (wanted & CURL_POLL_OUT ? EV_WRITE : 0);
        event = loop_event(fd, (short)(what | EV_PERSIST), act, loop);
        event_add(event, NULL);
    }
    curl_multi_assign(loop->multi, fd, event);
    if (private_data_of(easy))
        loop->handler->watching(private_data_of(easy), event && wanted & CURL_POLL_IN);
    return 0;
}

static int set_timer(CURLM *multi, long milliseconds, void *argument)
{
    (void)multi;
    struct curl_loop *loop = argument;
    if (milliseconds < 0)
        event_del(loop->timer);
    else
        loop_schedule(loop->timer, milliseconds * MILLISECOND);
    return 0;
}

struct curl_loop *curl_loop_create(const struct curl_loop_handler *handler)
{
    struct curl_loop *loop = memory_zeroed(1, sizeof *loop);
    loop->handler = handler;
    loop->timer = loop_event(-1, 0, act, loop);
    loop->multi = curl_multi_init();
    curl_multi_setopt(loop->multi, CURLMOPT_SOCKETFUNCTION, watch_socket);
    curl_multi_setopt(loop->multi, CURLMOPT_SOCKETDATA, loop);
    curl_multi_setopt(loop->multi, CURLMOPT_TIMERFUNCTION, set_timer);
    curl_multi_setopt(loop->multi, CURLMOPT_TIMERDATA, loop);
    curl_multi_setopt(loop->multi, CURLMOPT_MAXCONNECTS, (long)IDLE_CONNECTIONS);
    return loop;
}

void curl_loop_free(struct curl_loop *loop)
{
    curl_multi_cleanup(loop->multi);
    event_free(loop->timer);
    free(loop);
}

CURLM *curl_loop_multi(const struct curl_loop *loop)
{
    return loop->multi;
}
