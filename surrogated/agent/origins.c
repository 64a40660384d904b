#include "surrogated/agent/origins.h"

#include <stdlib.h>
#include <xxhash.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/table.h"
#include "surrogated/agent/call.h"
#include "surrogated/agent/origin_check.h"
#include "surrogated/peers/origin_rtt.h"

#define REVIEW_INTERVAL (250 * MILLISECOND)
#define PROBE_GAP (SECOND / 50) /* between any two probes, of whichever origins */
#define PROBE_PATIENCE (10 * SECOND)

struct probed_origin {
    struct table_link link;
    struct list_link in_queue;
    struct origins *owner;
    struct server_url url;
    struct origin_check of; /* the site and pool that a probe is made for */
    uint64_t path_hash;     /* of what the samples were taken with */
    struct origin_watch *watch;
    struct origin_rtt rtt;
    struct call call;
    bool is_needed;  /* some pool has no origin before it that answers */
    bool is_probing; /* or in the queue for that */
};

struct measured_pool {
    const struct site *site;
    const struct origin_pool *pool;
    int64_t rtt; /* as the content map has it */
};

struct origins {
    const struct service *service;
    struct origin_samples *samples;
    int64_t probe_interval;
    struct site_view *view;
    struct table by_url;
    struct measured_pool *pools;
    size_t pool_count;
    bool have_changed; /* the origins' RTTs, since then */
    struct event *reviewer;

    struct list queue;
    struct event *pacer;
    int64_t next_probe;
};

static struct probed_origin *origin_of(struct table_link *link)
{
    return CONTAINER_OF(link, struct probed_origin, link);
}

static uint64_t hash_url(const struct server_url *url)
{
    return XXH3_64bits(url->text, strlen(url->text));
}

static struct probed_origin *find_origin(const struct origins *origins,
                                         const struct server_url *url)
{
    for (struct table_link *link = table_find(&origins->by_url, hash_url(url)); link;
         link = table_find_next(link))
        if (strcmp(origin_of(link)->url.text, url->text) == 0)
            return origin_of(link);
    return NULL;
}

static const struct site *site_at(const struct origins *origins, size_t index)
{
    const struct served_site *served = origins->view ? site_view_at(origins->view, index) : NULL;
    return served ? &served->site : NULL;
}

/* The probe_path is one of the site's own origins. A health_path is as cheap, and is next best. */
static const char *probe_path_of(const struct site *site, const struct origin_pool *pool)
{
    if (!pool->name && strcmp(site->probe_path, "/") != 0)
        return site->probe_path;
    return pool->health_path ? pool->health_path : "/";
}

/* ---- Samples ---- */

static void note_failure(struct probed_origin *origin, const char *failure)
{
    if (!origin->rtt.is_failing)
        log_warning("origin %s of %s does not answer: %s", origin->url.text,
                    origin_check_subject(origin->of.site, origin->of.pool).message, failure);
    origin_rtt_note_failure(&origin->rtt, clock_steady());
}

static void log_recovery(const struct probed_origin *origin)
{
    if (origin->rtt.is_failing)
        log_info("origin %s of %s answers again", origin->url.text,
                 origin_check_subject(origin->of.site, origin->of.pool).message);
}

static void take_fetches(struct probed_origin *origin)
{
    struct origin_sample sample = origin_samples_take(origin->owner->samples, origin->watch);
    if (sample.least_first_byte != RTT_UNKNOWN) {
        log_recovery(origin);
        origin_rtt_note_fetch(&origin->rtt, sample.least_first_byte);
    } else if (sample.is_unreachable && !origin->rtt.is_failing) {
        note_failure(origin, "a fetch could not reach it");
    }
}

/* ---- Probes ---- */

static void send_next_probe(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct origins *origins = argument;
    int64_t now = clock_steady();
    if (origins->queue.first && now >= origins->next_probe) {
        call_after(&CONTAINER_OF(list_shift(&origins->queue), struct probed_origin, in_queue)->call,
                   0);
        origins->next_probe = now + PROBE_GAP;
    }
    if (origins->queue.first)
        loop_schedule(origins->pacer, origins->next_probe - now);
}

static void probe_if_due(struct probed_origin *origin)
{
    if (origin->is_probing || !origin_rtt_needs_probe(&origin->rtt, clock_steady()) ||
        !origin->is_needed)
        return;
    origin->is_probing = true;
    list_append(&origin->owner->queue, &origin->in_queue);
    loop_schedule(origin->owner->pacer, 0);
}

static void begin_probe(struct call *call)
{
    struct probed_origin *origin = CONTAINER_OF(call, struct probed_origin, call);
    struct own_request request;
    struct transfer_order order = origin_check_order(
        &origin->of, SPAN("HEAD"), probe_path_of(origin->of.site, origin->of.pool),
        origin->owner->service->name, &request);
    order.timeout = PROBE_PATIENCE;
    call_send(call, &order);
    own_request_free(&request);
}

/* Any status will do: it is the distance that is measured. */
static void end_probe(struct call *call, const struct call_result *result)
{
    struct probed_origin *origin = CONTAINER_OF(call, struct probed_origin, call);
    if (result->failure) {
        note_failure(origin, result->failure);
    } else {
        log_recovery(origin);
        origin_rtt_note_probe(&origin->rtt, result->first_byte, clock_steady());
    }
    origin->is_probing = false;
    origin->owner->have_changed = true;
    probe_if_due(origin);
}

/* ---- The pools' RTTs ---- */

/* Marks the origins that decide it as needed. */
static int64_t rtt_of_pool(const struct origins *origins, const struct origin_pool *pool)
{
    for (size_t i = 0; i < pool->origins.count; i++) {
        struct probed_origin *origin = find_origin(origins, &pool->origins.items[i].server);
        origin->is_needed = true;
        if (!origin->rtt.is_failing)
            return origin_rtt_estimate(&origin->rtt);
    }
    return RTT_UNKNOWN;
}

static void set_rtt(const struct origins *origins, struct measured_pool *measured, int64_t rtt)
{
    struct pool_label label = content_map_label(measured->site->name, measured->pool->name);
    if (rtt != measured->rtt)
        content_map_set_origin_rtt(origins->service->map, label.text, rtt);
    measured->rtt = rtt;
}

static void publish(struct origins *origins)
{
    table_each (link, &origins->by_url)
        origin_of(link)->is_needed = false;
    for (size_t i = 0; i < origins->pool_count; i++)
        set_rtt(origins, &origins->pools[i], rtt_of_pool(origins, origins->pools[i].pool));
    origins->have_changed = false;
}

static void review(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct origins *origins = argument;
    if (origins->have_changed)
        publish(origins);
    table_each (link, &origins->by_url) {
        struct probed_origin *origin = origin_of(link);
        struct origin_rtt before = origin->rtt;
        take_fetches(origin);
        probe_if_due(origin);
        origins->have_changed |= before.is_failing != origin->rtt.is_failing ||
                                 origin_rtt_estimate(&before) != origin_rtt_estimate(&origin->rtt);
    }
}

void origins_report(const struct origins *origins, json_t *rtts)
{
    for (size_t i = 0; i < origins->pool_count; i++) {
        const struct measured_pool *measured = &origins->pools[i];
        if (measured->pool->name || measured->rtt == RTT_UNKNOWN)
            continue;
        char *label = memory_format(FLEET_ORIGIN_PREFIX "%s", measured->site->name);
        json_object_set_new(rtts, label, json_real((double)measured->rtt / MILLISECOND));
        free(label);
    }
}

void origins_visit_failing(const struct origins *origins, pool_visitor *visit, void *context)
{
    for (size_t i = 0; i < origins->pool_count; i++) {
        const struct origin_pool *pool = origins->pools[i].pool;
        bool all_fail = origins->pools[i].rtt == RTT_UNKNOWN;
        for (size_t j = 0; all_fail && j < pool->origins.count; j++)
            all_fail = find_origin(origins, &pool->origins.items[j].server)->rtt.is_failing;
        if (all_fail)
            visit(context, origins->pools[i].site, pool);
    }
}

/* ---- Following the sites ---- */

static struct probed_origin *add_origin(struct origins *origins, const struct server_url *url)
{
    struct probed_origin *origin = memory_allocate(sizeof *origin);
    *origin = (struct probed_origin){
        .owner = origins,
        .url = *url,
        .rtt = origin_rtt_make(origins->probe_interval),
        .call = {.begin = begin_probe, .end = end_probe},
    };
    origin->watch = origin_samples_watch(origins->samples, &origin->url);
    call_init(&origin->call, fills_transfers(origins->service->fills));
    table_insert(&origins->by_url, &origin->link, hash_url(url));
    return origin;
}

static void free_origin(struct table_link *link)
{
    struct probed_origin *origin = origin_of(link);
    list_remove(&origin->owner->queue, &origin->in_queue);
    origin_samples_unwatch(origin->owner->samples, origin->watch);
    call_free(&origin->call);
    free(origin);
}

/* An operator who gave a path has chosen a cheap one, so that pool speaks for the others. */
static void adopt_origins(struct origins *origins, const struct site *site,
                          const struct origin_pool *pool)
{
    for (size_t i = 0; i < pool->origins.count; i++) {
        struct probed_origin *origin = find_origin(origins, &pool->origins.items[i].server);
        if (!origin)
            origin = add_origin(origins, &pool->origins.items[i].server);
        if (!origin->of.site || strcmp(probe_path_of(origin->of.site, origin->of.pool), "/") == 0)
            origin->of = (struct origin_check){site, pool, &pool->origins.items[i]};
    }
}

/* The samples of the earlier path may hold the time that the origin took to render it. */
static void probe_if_path_is_new(struct probed_origin *origin)
{
    const char *path = probe_path_of(origin->of.site, origin->of.pool);
    uint64_t hash = XXH3_64bits(path, strlen(path));
    if (origin->path_hash && origin->path_hash != hash)
        origin->rtt.due = origin->rtt.pause = 0;
    origin->path_hash = hash;
}

static void withdraw_deleted_pools(struct origins *origins, const struct site_view *view)
{
    for (size_t i = 0; i < origins->pool_count; i++) {
        struct measured_pool *measured = &origins->pools[i];
        const struct served_site *served = site_view_by_name(view, span_of(measured->site->name));
        if (!served_site_find_balancer(served, measured->pool->name))
            set_rtt(origins, measured, RTT_UNKNOWN);
    }
}

static void list_pools(struct origins *origins)
{
    struct buffer list = {0};
    const struct site *site;
    for (size_t i = 0; (site = site_at(origins, i)); i++) {
        for (size_t j = 0; site_pool(site, j); j++) {
            struct measured_pool measured = {.site = site, .pool = site_pool(site, j)};
            buffer_append(&list, &measured, sizeof measured);
        }
    }
    free(origins->pools);
    origins->pools = (void *)list.data;
    origins->pool_count = list.length / sizeof *origins->pools;
}

static void list_origins(struct origins *origins)
{
    table_each (link, &origins->by_url)
        origin_of(link)->of.site = NULL;
    for (size_t i = 0; i < origins->pool_count; i++)
        adopt_origins(origins, origins->pools[i].site, origins->pools[i].pool);
    table_each (link, &origins->by_url) {
        if (origin_of(link)->of.site) {
            probe_if_path_is_new(origin_of(link));
        } else {
            table_remove(&origins->by_url, link);
            free_origin(link);
        }
    }
}

void origins_refresh(struct origins *origins)
{
    struct site_view *earlier = origins->view;
    origins->view = sites_view(origins->service->sites);
    withdraw_deleted_pools(origins, origins->view);
    list_pools(origins);
    list_origins(origins);
    site_view_release(earlier);
    publish(origins);
}

struct origins *origins_create(const struct service *service, int64_t probe_interval)
{
    struct origins *origins = memory_allocate(sizeof *origins);
    *origins = (struct origins){
        .service = service,
        .samples = content_map_origin_samples(service->map),
        .probe_interval = probe_interval,
        .reviewer = loop_every(REVIEW_INTERVAL, review, origins),
        .pacer = loop_event(-1, 0, send_next_probe, origins),
    };
    return origins;
}

void origins_free(struct origins *origins)
{
    table_free(&origins->by_url, free_origin);
    event_free(origins->reviewer);
    event_free(origins->pacer);
    site_view_release(origins->view);
    free(origins->pools);
    free(origins);
}
