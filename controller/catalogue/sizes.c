#include "controller/catalogue/sizes.h"

#include <curl/curl.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/plan/key.h"
#include "controller/catalogue/origin_request.h"
#include "controller/db/catalogue.h"

enum {
    PARALLEL = 8,
    TRANSFER_SECONDS = 30,
    POLL_MS = 100 /* how soon a stop is noticed */
};

/* One object's inquiry: HEAD, then GET if that tells no length, at each origin in turn. */
struct probe {
    CURL *handle;
    bool busy;
    size_t object;
    struct key key; /* of a push, without the query parameters that the site leaves out */
    const struct origin_pool *pool;
    size_t origin;
    bool length_known; /* so the transfer was cut short on purpose */
    int64_t counted;
    struct origin_call call;
};

struct inquiry {
    const struct site *site;
    struct origin_request request;
    struct sizes sizes;
    bool tolerant;    /* one object's failure does not end it */
    int64_t deadline; /* steady */
    size_t next_object;
    /* Of each pool, the last that answered, so that a dead one is not waited for each time. */
    size_t origins[1 + SITE_MAX_POOLS];
    CURLM *multi;
    struct probe probes[PARALLEL];
};

static int64_t stated_length(const struct probe *probe)
{
    curl_off_t length = -1;
    curl_easy_getinfo(probe->handle, CURLINFO_CONTENT_LENGTH_DOWNLOAD_T, &length);
    return length;
}

static size_t on_body(char *data, size_t size, size_t count, void *context)
{
    (void)data;
    struct probe *probe = context;
    probe->length_known = stated_length(probe) >= 0;
    probe->counted += (int64_t)(size * count);
    return probe->length_known ? 0 : size * count;
}

static const char *path_of(const struct inquiry *inquiry, const struct probe *probe)
{
    return inquiry->sizes.items[probe->object].path;
}

static bool send_call(struct inquiry *inquiry, struct probe *probe, struct fault *fault)
{
    probe->handle = probe->handle ? probe->handle : curl_easy_init();
    probe->length_known = false;
    probe->counted = 0;
    if (probe->handle) {
        origin_call_prepare(&probe->call, probe->handle);
        curl_easy_setopt(probe->handle, CURLOPT_TIMEOUT, (long)TRANSFER_SECONDS);
        curl_easy_setopt(probe->handle, CURLOPT_WRITEFUNCTION, on_body);
        curl_easy_setopt(probe->handle, CURLOPT_WRITEDATA, probe);
        probe->busy = curl_multi_add_handle(inquiry->multi, probe->handle) == CURLM_OK;
    }
    return probe->busy || FAIL(&fault->error, "cannot start a request to the origin");
}

static bool launch(struct inquiry *inquiry, struct probe *probe, size_t origin, bool with_body,
                   struct fault *fault)
{
    origin_call_free(&probe->call);
    probe->origin = origin;
    probe->call = (struct origin_call){
        .request = &inquiry->request,
        .target = key_target(&probe->key).data,
        .pool = probe->pool,
        .origin = &probe->pool->origins.items[origin],
        .is_head = !with_body,
    };
    return send_call(inquiry, probe, fault);
}

/* Whether the inquiry goes on without this object's size. */
static bool tolerate(struct inquiry *inquiry, const struct probe *probe, const char *cause)
{
    if (inquiry->tolerant)
        inquiry->sizes.items[probe->object].failure = memory_copy_text(cause);
    return inquiry->tolerant;
}

static bool note_absence(struct inquiry *inquiry, const struct probe *probe, const char *cause,
                         struct fault *fault)
{
    return tolerate(inquiry, probe, cause) ||
           REFUSE(fault, FAULT_NOT_AT_ORIGIN,
                  "objects[%zu].path: %.200s: %s; correct the path, or leave it out", probe->object,
                  path_of(inquiry, probe), cause);
}

static bool begin(struct inquiry *inquiry, struct probe *probe, size_t object, struct fault *fault)
{
    struct error error;
    probe->object = object;
    key_make_pushed(&probe->key, inquiry->site, span_of(path_of(inquiry, probe)));
    probe->pool = origin_request_pool(&inquiry->request, key_target(&probe->key).data, &error);
    if (!probe->pool)
        return note_absence(inquiry, probe, error.message, fault);
    return launch(inquiry, probe, inquiry->origins[site_pool_index(inquiry->site, probe->pool)],
                  false, fault);
}

/* The origin could not say. Tries the next one, if there is one. */
static bool fail_over(struct inquiry *inquiry, struct probe *probe, const char *cause,
                      struct fault *fault)
{
    if (probe->origin + 1 < probe->pool->origins.count)
        return launch(inquiry, probe, probe->origin + 1, false, fault);
    return tolerate(inquiry, probe, cause) ||
           REFUSE(fault, FAULT_ORIGIN_FAILED,
                  "objects[%zu].size: cannot ask %s for %.150s: %s; mend that, or give the size",
                  probe->object, probe->call.hop.server.text, path_of(inquiry, probe), cause);
}

/* As fleet_static_charge counts it. */
static int64_t head_size(const struct inquiry *inquiry, const struct probe *probe)
{
    long size = 0;
    curl_easy_getinfo(probe->handle, CURLINFO_HEADER_SIZE, &size);
    const struct site *site = inquiry->site;
    return size +
           (int64_t)(strlen(site->name) + (site->preserve_host ? push_host(site).length : 0));
}

/* A URL that a redirect has presigned may be good for GET alone. */
static bool needs_get(const struct probe *probe, long status, int64_t size)
{
    return probe->call.is_head && (status == 405 || status == 501 || (status == 200 && size <= 0) ||
                                   (status == 403 && probe->call.hop.count));
}

static bool conclude(struct inquiry *inquiry, struct probe *probe, CURLcode outcome,
                     struct fault *fault)
{
    if (origin_call_goes_on(&probe->call, probe->handle))
        return send_call(inquiry, probe, fault);
    long status = 0;
    curl_easy_getinfo(probe->handle, CURLINFO_RESPONSE_CODE, &status);
    int64_t size = stated_length(probe);
    const char *failure =
        origin_call_failure(&probe->call, probe->length_known ? CURLE_OK : outcome);
    if (failure)
        return fail_over(inquiry, probe, failure, fault);
    if (needs_get(probe, status, size))
        return launch(inquiry, probe, probe->origin, true, fault);

    struct error answer;
    error_set(&answer, "the origin answered %ld", status);
    if (status >= 500)
        return fail_over(inquiry, probe, answer.message, fault);
    if (size > CATALOGUE_MAX_SIZE)
        error_set(&answer, "it is larger than %s", units_format_size(CATALOGUE_MAX_SIZE).text);
    if (status != 200 || size > CATALOGUE_MAX_SIZE)
        return note_absence(inquiry, probe, answer.message, fault);
    inquiry->origins[site_pool_index(inquiry->site, probe->pool)] = probe->origin;
    struct object_size *object = &inquiry->sizes.items[probe->object];
    object->is_known = true;
    object->size = size >= 0 ? size : probe->counted;
    object->head_size = head_size(inquiry, probe);
    return true;
}

static bool conclude_finished(struct inquiry *inquiry, struct fault *fault)
{
    int queued = 0;
    for (const CURLMsg *message; (message = curl_multi_info_read(inquiry->multi, &queued));) {
        CURLcode outcome = message->data.result;
        struct probe *probe = inquiry->probes;
        while (probe->handle != message->easy_handle)
            probe++;
        curl_multi_remove_handle(inquiry->multi, probe->handle);
        probe->busy = false;
        if (!conclude(inquiry, probe, outcome, fault))
            return false;
    }
    return true;
}

static bool find_unsized(struct inquiry *inquiry)
{
    for (; inquiry->next_object < inquiry->sizes.count; inquiry->next_object++)
        if (!inquiry->sizes.items[inquiry->next_object].is_known)
            return true;
    return false;
}

static bool run(struct inquiry *inquiry, struct fleet *fleet, struct fault *fault)
{
    while (!fleet->stopping) {
        bool busy = false;
        for (struct probe *probe = inquiry->probes; probe < inquiry->probes + PARALLEL; probe++) {
            while (!probe->busy && find_unsized(inquiry))
                if (!begin(inquiry, probe, inquiry->next_object++, fault))
                    return false;
            busy |= probe->busy;
        }
        if (!busy || clock_steady() >= inquiry->deadline)
            return true;
        int running = 0;
        if (curl_multi_poll(inquiry->multi, NULL, 0, POLL_MS, NULL) != CURLM_OK ||
            curl_multi_perform(inquiry->multi, &running) != CURLM_OK)
            return FAIL(&fault->error, "cannot wait for the origin");
        if (!conclude_finished(inquiry, fault))
            return false;
    }
    return REFUSE(fault, FAULT_UNAVAILABLE,
                  "the controller is stopping; try again when it is back");
}

static bool inquire(struct fleet *fleet, struct inquiry inquiry, struct fault *fault)
{
    inquiry.request = origin_request_make(fleet, inquiry.site);
    inquiry.multi = curl_multi_init();
    bool complete = run(&inquiry, fleet, fault);
    for (size_t i = 0; i < PARALLEL; i++) {
        if (inquiry.probes[i].busy)
            curl_multi_remove_handle(inquiry.multi, inquiry.probes[i].handle);
        curl_easy_cleanup(inquiry.probes[i].handle);
        origin_call_free(&inquiry.probes[i].call);
        key_free(&inquiry.probes[i].key);
    }
    curl_multi_cleanup(inquiry.multi);
    return complete;
}

bool sizes_ask_origin(struct fleet *fleet, const struct site *site, struct sizes sizes,
                      struct fault *fault)
{
    struct inquiry inquiry = {.site = site, .sizes = sizes, .deadline = INT64_MAX};
    return inquire(fleet, inquiry, fault);
}

struct sizes sizes_try_origin(struct fleet *fleet, const struct site *site, struct texts paths,
                              int64_t deadline)
{
    struct sizes sizes = {memory_zeroed(paths.count, sizeof *sizes.items), paths.count};
    for (size_t i = 0; i < paths.count; i++)
        sizes.items[i].path = paths.items[i];
    struct inquiry inquiry = {.site = site, .sizes = sizes, .tolerant = true, .deadline = deadline};
    struct fault fault = {0};
    if (!inquire(fleet, inquiry, &fault) && !fleet->stopping)
        log_warning("site %s: %s", site->name, fault.error.message);
    return sizes;
}

void sizes_free(struct sizes *sizes)
{
    for (size_t i = 0; i < sizes->count; i++)
        free(sizes->items[i].failure);
    free(sizes->items);
}
