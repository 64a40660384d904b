#include "controller/ctl/active.h"

#include <curl/curl.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/protocol/fleet.h"

#define SEARCH_PAUSE (200 * MILLISECOND)

#define PATIENCE (5 * SECOND)

/* Once one has answered, the others have as long again as that took, and this much. */
#define GRACE (500 * MILLISECOND)

enum {
    POLL_MS = 50
};

struct probe {
    CURL *handle;
    int64_t epoch;
    bool stands_by;
    bool has_head;
};

/* NOLINTNEXTLINE(readability-non-const-parameter): libcurl sets the type */
static size_t on_header(char *data, size_t size, size_t count, void *context)
{
    struct probe *probe = context;
    struct span rest = {data, size * count};
    probe->has_head |= span_equal(rest, SPAN("\r\n"));
    struct span name = span_cut(&rest, ':');
    if (span_equal_nocase(name, SPAN(FLEET_EPOCH_FIELD)))
        span_to_number(span_trim(span_cut(&rest, '\r')), &probe->epoch);
    probe->stands_by |= span_equal_nocase(name, SPAN(FLEET_STANDBY_FIELD));
    return size * count;
}

static void start_probe(CURLM *all, struct probe *probe, const struct server_url *controller)
{
    CURL *handle = probe->handle = curl_easy_init();
    char *url = memory_format("%s/readyz", controller->text);
    curl_easy_setopt(handle, CURLOPT_URL, url);
    free(url);
    curl_easy_setopt(handle, CURLOPT_NOBODY, 1L);
    curl_easy_setopt(handle, CURLOPT_SSL_VERIFYPEER, 0L);
    curl_easy_setopt(handle, CURLOPT_SSL_VERIFYHOST, 0L);
    curl_easy_setopt(handle, CURLOPT_PROXY, "");
    curl_easy_setopt(handle, CURLOPT_HEADERFUNCTION, on_header);
    curl_easy_setopt(handle, CURLOPT_HEADERDATA, probe);
    curl_multi_add_handle(all, handle);
}

static struct active_search sum_up(const struct server_list *controllers,
                                   const struct probe *probes)
{
    struct active_search search = {0};
    for (size_t i = 0; i < controllers->count; i++) {
        search.has_standby |= probes[i].stands_by;
        if (probes[i].epoch > 0) {
            search.active = &controllers->items[i];
            search.epoch = probes[i].epoch;
        }
    }
    /* A last one that knows of no others overrides them, as it may an alias. */
    const struct probe *last = &probes[controllers->count - 1];
    long status = 0;
    curl_easy_getinfo(last->handle, CURLINFO_RESPONSE_CODE, &status);
    if (last->has_head && status < 502 && !last->epoch)
        return (struct active_search){.active = server_list_last(controllers)};
    return search;
}

struct active_search active_search(const struct server_list *controllers)
{
    CURLM *all = curl_multi_init();
    struct probe probes[SERVER_LIST_MAX] = {0};
    for (size_t i = 0; i < controllers->count; i++)
        start_probe(all, &probes[i], &controllers->items[i]);
    struct active_search search = {0};
    int64_t began = clock_steady();
    int64_t patience = PATIENCE;
    for (int running; curl_multi_perform(all, &running) == CURLM_OK;) {
        search = sum_up(controllers, probes);
        int64_t waited = clock_steady() - began;
        if (search.active || search.has_standby)
            patience = MIN(patience, 2 * waited + GRACE);
        if (!running || search.active == server_list_last(controllers) || waited > patience)
            break;
        curl_multi_poll(all, NULL, 0, POLL_MS, NULL);
    }
    for (size_t i = 0; i < controllers->count; i++) {
        curl_multi_remove_handle(all, probes[i].handle);
        curl_easy_cleanup(probes[i].handle);
    }
    curl_multi_cleanup(all);
    return search;
}

/* A standby drops its connections as it takes over, so one search may well find nobody. */
struct active_search active_await(const struct server_list *controllers, int64_t deadline)
{
    struct active_search search = active_search(controllers);
    bool had_standby = search.has_standby;
    for (bool is_first = true;
         !search.active && (is_first || had_standby) && clock_steady() < deadline;
         is_first = false) {
        usleep(SEARCH_PAUSE);
        search = active_search(controllers);
        had_standby |= search.has_standby;
    }
    return search;
}
