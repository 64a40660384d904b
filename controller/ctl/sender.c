#include "controller/ctl/sender.h"

#include <curl/curl.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/param.h>
#include <sys/resource.h>
#include <sys/timerfd.h>
#include <unistd.h>
#include <xxhash.h>

#include "common/clock.h"
#include "common/memory.h"
#include "common/reply_head.h"
#include "controller/ctl/client.h"

enum {
    MOST_UNDER_WAY = 10000,
    STALL_SECONDS = 30
};

struct sender {
    CURLM *multi;
    int timer; /* libcurl's own timeout has only whole milliseconds */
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

static void raise_file_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0)
        setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});
}

struct sender *sender_create(sender_listener *listen, void *context, struct error *error)
{
    int timer = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC);
    if (timer < 0) {
        error_set(error, "cannot make a timer: %s", strerror(errno));
        return NULL;
    }
    raise_file_limit();
    struct sender *sender = memory_allocate(sizeof *sender);
    *sender = (struct sender){curl_multi_init(), timer, .listen = listen, .context = context};
    curl_multi_setopt(sender->multi, CURLMOPT_MAXCONNECTS, (long)MOST_UNDER_WAY);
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

static void work(struct sender *sender)
{
    int count;
    curl_multi_perform(sender->multi, &count);
    for (const CURLMsg *message; (message = curl_multi_info_read(sender->multi, &count));)
        end_errand(sender, message->easy_handle, message->data.result);
}

static void work_until(struct sender *sender, int64_t due)
{
    for (int64_t left; (left = due - clock_steady()) > 0; work(sender)) {
        struct itimerspec alarm = {.it_value = {left / SECOND, left % SECOND * 1000}};
        timerfd_settime(sender->timer, 0, &alarm, NULL);
        curl_multi_poll(sender->multi,
                        &(struct curl_waitfd){.fd = sender->timer, .events = CURL_WAIT_POLLIN}, 1,
                        1000, NULL);
    }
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

void sender_send(struct sender *sender, const struct sender_order *order)
{
    work_until(sender, order->due);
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
    work(sender);
}

void sender_finish(struct sender *sender)
{
    for (; sender->under_way; work(sender))
        curl_multi_poll(sender->multi, NULL, 0, 1000, NULL);
    curl_multi_cleanup(sender->multi);
    close(sender->timer);
    free(sender);
}
