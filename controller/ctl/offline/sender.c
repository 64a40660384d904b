#include "controller/ctl/offline/sender.h"

#include <curl/curl.h>
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/param.h>
#include <sys/timerfd.h>
#include <unistd.h>
#include <xxhash.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/memory.h"
#include "common/base/reply_head.h"
#include "controller/ctl/client.h"

enum {
    MOST_UNDER_WAY = 10000,
    EVENTS_A_TURN = 64,
    STALL_SECONDS = 30
};

struct sender {
    CURLM *multi;
    int epoll;         /* curl_multi_perform would visit every transfer at each event */
    int timer;         /* epoll's own timeout has only whole milliseconds */
    int64_t next_turn; /* that libcurl has asked for */
    size_t under_way;
    sender_listener *listen;
    void *context;
};

struct errand {
    struct sender_reply reply;
    int64_t due;
    struct curl_slist *headers;
    XXH3_state_t *hash;
    bool has_head;
};

static volatile sig_atomic_t is_interrupted;

static void on_signal(int number)
{
    (void)number;
    is_interrupted = 1;
}

static int on_socket(CURL *handle, curl_socket_t fd, int what, void *context, void *own)
{
    (void)handle, (void)own;
    const struct sender *sender = context;
    struct epoll_event wish = {
        (what & CURL_POLL_IN ? EPOLLIN : 0) | (what & CURL_POLL_OUT ? EPOLLOUT : 0), {.fd = fd}};
    if (what == CURL_POLL_REMOVE)
        epoll_ctl(sender->epoll, EPOLL_CTL_DEL, fd, NULL);
    else if (epoll_ctl(sender->epoll, EPOLL_CTL_ADD, fd, &wish) != 0)
        epoll_ctl(sender->epoll, EPOLL_CTL_MOD, fd, &wish);
    return 0;
}

static int on_timer(CURLM *multi, long milliseconds, void *context)
{
    (void)multi;
    struct sender *sender = context;
    sender->next_turn = milliseconds < 0 ? INT64_MAX : clock_steady() + milliseconds * MILLISECOND;
    return 0;
}

struct sender *sender_create(sender_listener *listen, void *context, struct error *error)
{
    int epoll = epoll_create1(EPOLL_CLOEXEC);
    int timer = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC);
    if (epoll_ctl(epoll, EPOLL_CTL_ADD, timer, &(struct epoll_event){EPOLLIN, {.fd = timer}}) !=
        0) {
        error_set(error, "cannot make a timer: %s", strerror(errno));
        close(timer);
        close(epoll);
        return NULL;
    }
    files_raise_limit();
    signal(SIGPIPE, SIG_IGN);
    struct sigaction once = {.sa_handler = on_signal, .sa_flags = (int)(SA_RESETHAND | SA_RESTART)};
    sigaction(SIGINT, &once, NULL);
    sigaction(SIGTERM, &once, NULL);
    struct sender *sender = memory_allocate(sizeof *sender);
    *sender = (struct sender){curl_multi_init(), epoll, timer, INT64_MAX, .listen = listen,
                              .context = context};
    curl_multi_setopt(sender->multi, CURLMOPT_MAXCONNECTS, (long)MOST_UNDER_WAY);
    curl_multi_setopt(sender->multi, CURLMOPT_SOCKETFUNCTION, on_socket);
    curl_multi_setopt(sender->multi, CURLMOPT_SOCKETDATA, sender);
    curl_multi_setopt(sender->multi, CURLMOPT_TIMERFUNCTION, on_timer);
    curl_multi_setopt(sender->multi, CURLMOPT_TIMERDATA, sender);
    return sender;
}

static size_t on_header(char *data, size_t size, size_t count, void *context)
{
    struct errand *errand = context;
    errand->has_head = reply_head_is_whole(errand->has_head, (struct span){data, size * count});
    return size * count;
}

static size_t on_body(char *data, size_t size, size_t count, void *context)
{
    struct errand *errand = context;
    XXH3_64bits_update(errand->hash, data, size * count);
    errand->reply.size += (int64_t)(size * count);
    return size * count;
}

/* A copy, since libcurl keeps only one field at a time. */
static char *last_field(CURL *handle, const char *name)
{
    struct curl_header *field;
    bool found =
        curl_easy_header(handle, name, 0, CURLH_HEADER, -1, &field) == CURLHE_OK &&
        curl_easy_header(handle, name, field->amount - 1, CURLH_HEADER, -1, &field) == CURLHE_OK;
    return memory_copy_text(found ? field->value : "");
}

static void end_errand(struct sender *sender, CURL *handle, CURLcode outcome)
{
    struct errand *errand = NULL;
    curl_easy_getinfo(handle, CURLINFO_PRIVATE, (char **)&errand);
    struct sender_reply *reply = &errand->reply;
    reply->wait = clock_steady() - errand->due;
    reply->hash = XXH3_64bits_digest(errand->hash);
    reply->failure = outcome != CURLE_OK ? curl_easy_strerror(outcome)
                     : errand->has_head  ? NULL
                                         : "the reply was cut off";
    curl_easy_getinfo(handle, CURLINFO_RESPONSE_CODE, &reply->status);
    char *members = last_field(handle, "Cache-Status");
    char *tag = last_field(handle, "ETag");
    char *date = last_field(handle, "Last-Modified");
    reply->cache_status = strrchr(members, ',') ? strrchr(members, ',') + 1 : members;
    reply->validator = *tag ? tag : date;
    sender->listen(sender->context, reply);
    free(members);
    free(tag);
    free(date);

    curl_multi_remove_handle(sender->multi, handle);
    curl_easy_cleanup(handle);
    curl_slist_free_all(errand->headers);
    XXH3_freeState(errand->hash);
    free(errand);
    sender->under_way--;
}

/* One turn, which waits until `deadline` at most. */
static void work(struct sender *sender, int64_t deadline)
{
    int64_t left = MIN(deadline, sender->next_turn) - clock_steady();
    if (left > 0)
        timerfd_settime(sender->timer, 0,
                        &(struct itimerspec){.it_value = {left / SECOND, left % SECOND * 1000}},
                        NULL);
    struct epoll_event events[EVENTS_A_TURN];
    int ready = epoll_wait(sender->epoll, events, EVENTS_A_TURN, left > 0 ? -1 : 0);
    int count;
    for (int i = 0; i < ready; i++)
        if (events[i].data.fd != sender->timer)
            curl_multi_socket_action(sender->multi, events[i].data.fd, 0, &count);
    if (clock_steady() >= sender->next_turn) {
        curl_multi_socket_action(sender->multi, CURL_SOCKET_TIMEOUT, 0, &count);
        /* It does not name the same time again, if this turn was a fraction too early for it. */
        long milliseconds = -1;
        curl_multi_timeout(sender->multi, &milliseconds);
        on_timer(sender->multi, milliseconds, sender);
    }
    for (const CURLMsg *message; (message = curl_multi_info_read(sender->multi, &count));)
        end_errand(sender, message->easy_handle, message->data.result);
}

static void configure(CURL *handle, struct errand *errand, const struct sender_order *order)
{
    if (order->host) {
        char *field = memory_format("Host: %s", order->host);
        errand->headers = curl_slist_append(NULL, field);
        free(field);
    }
    curl_easy_setopt(handle, CURLOPT_URL, order->server);
    curl_easy_setopt(handle, CURLOPT_REQUEST_TARGET, order->target);
    curl_easy_setopt(handle, CURLOPT_HTTPHEADER, errand->headers);
    curl_easy_setopt(handle, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(handle, CURLOPT_USERAGENT, "surrogatectl/" PACKAGE_VERSION);
    curl_easy_setopt(handle, CURLOPT_PROXY, "");
    curl_easy_setopt(handle, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(handle, CURLOPT_CONNECTTIMEOUT, (long)STALL_SECONDS);
    curl_easy_setopt(handle, CURLOPT_LOW_SPEED_LIMIT, 1L);
    curl_easy_setopt(handle, CURLOPT_LOW_SPEED_TIME, (long)STALL_SECONDS);
    curl_easy_setopt(handle, CURLOPT_HEADERFUNCTION, on_header);
    curl_easy_setopt(handle, CURLOPT_HEADERDATA, errand);
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, on_body);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, errand);
    curl_easy_setopt(handle, CURLOPT_PRIVATE, errand);
    client_trust_system(handle);
}

bool sender_send(struct sender *sender, const struct sender_order *order)
{
    /* A signal may come just before a wait, so none is long. */
    while (!is_interrupted && clock_steady() < order->due)
        work(sender, MIN(order->due, clock_steady() + SECOND));
    if (is_interrupted)
        return false;
    struct sender_reply reply = {order->number, .cache_status = "", .validator = "",
                                 .lateness = clock_steady() - order->due};
    CURL *handle = sender->under_way < MOST_UNDER_WAY ? curl_easy_init() : NULL;
    if (handle) {
        struct errand *errand = memory_allocate(sizeof *errand);
        *errand = (struct errand){reply, order->due, .hash = XXH3_createState()};
        XXH3_64bits_reset(errand->hash);
        configure(handle, errand, order);
        sender->under_way++;
        if (curl_multi_add_handle(sender->multi, handle) != CURLM_OK)
            end_errand(sender, handle, CURLE_OUT_OF_MEMORY);
    } else {
        reply.failure = "it was not sent, since too many others were waiting";
        sender->listen(sender->context, &reply);
    }
    work(sender, 0);
    return true;
}

void sender_finish(struct sender *sender)
{
    while (sender->under_way)
        work(sender, clock_steady() + SECOND);
    curl_multi_cleanup(sender->multi);
    close(sender->timer);
    close(sender->epoll);
    free(sender);
}
