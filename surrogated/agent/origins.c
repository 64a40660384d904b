#include "surrogated/agent/origins.h"

#include <stdlib.h>
#include <xxhash.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/table.h"
#include "surrogated/agent/call.h"
#include "surrogated/peers/origin_rtt.h"

#define REVIEW_INTERVAL (250 * MILLISECOND)
#define PROBE_GAP (SECOND / 50) /* between any two probes, of whichever origins */
#define PROBE_PATIENCE (10 * SECOND)

struct probed_origin {
    struct table_link link;
    struct list_link in_queue;
    struct origins *owner;
    struct server_url url;
    const struct site *site; /* whose host and probe_path a probe uses */
    struct origin_watch *watch;
    struct origin_rtt rtt;
    struct call call;
    bool is_needed;  /* some site has no origin before it that answers */
    bool is_probing; /* or in the queue for that */
};

struct origins {
    const struct service *service;
    struct origin_samples *samples;
    int64_t probe_interval;
    struct site_view *view;
    struct table by_url;
    int64_t *site_rtts; /* in the order of the view, as the content map has them */
    bool have_changed;  /* the origins' RTTs, since then */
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

/* ---- Samples ---- */

static void note_failure(struct probed_origin *origin, const char *failure)
{
    if (!origin->rtt.is_failing)
        log_warning("origin %s of site %s does not answer: %s", origin->url.text,
                    origin->site->name, failure);
    origin_rtt_note_failure(&origin->rtt, clock_steady());
}

static void log_recovery(const struct probed_origin *origin)
{
    if (origin->rtt.is_failing)
        log_info("origin %s of site %s answers again", origin->url.text, origin->site->name);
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
    struct transfer_order order = {
        .server = &origin->url,
        .method = SPAN("HEAD"),
        .target = span_of(origin->site->probe_path),
        .timeout = PROBE_PATIENCE,
    };
    if (origin->site->preserve_host)
        order.host = push_host(origin->site);
    char *via = memory_format("1.1 %s", origin->owner->service->name);
    field_write(&order.fields, SPAN("Via"), span_of(via));
    free(via);
    call_send(call, &order);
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

/* ---- The sites' RTTs ---- */

/* Marks the origins that decide it as needed. */
static int64_t rtt_of_site(const struct origins *origins, const struct site *site)
{
    for (size_t i = 0; i < site->pool.origins.count; i++) {
        struct probed_origin *origin = find_origin(origins, &site->pool.origins.items[i].server);
        origin->is_needed = true;
        if (!origin->rtt.is_failing)
            return origin_rtt_estimate(&origin->rtt);
    }
    return RTT_UNKNOWN;
}

static void publish(struct origins *origins)
{
    table_each (link, &origins->by_url)
        origin_of(link)->is_needed = false;
    const struct site *site;
    for (size_t i = 0; (site = site_at(origins, i)); i++) {
        int64_t rtt = rtt_of_site(origins, site);
        if (rtt != origins->site_rtts[i])
            content_map_set_origin_rtt(origins->service->map, site->name, rtt);
        origins->site_rtts[i] = rtt;
    }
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
    const struct site *site;
    for (size_t i = 0; (site = site_at(origins, i)); i++) {
        if (origins->site_rtts[i] == RTT_UNKNOWN)
            continue;
        char *label = memory_format(FLEET_ORIGIN_PREFIX "%s", site->name);
        json_object_set_new(rtts, label, json_real((double)origins->site_rtts[i] / MILLISECOND));
        free(label);
    }
}

void origins_visit_failing(const struct origins *origins,
                           void (*visit)(void *context, const char *site), void *context)
{
    const struct site *site;
    for (size_t i = 0; (site = site_at(origins, i)); i++) {
        bool all_fail = origins->site_rtts[i] == RTT_UNKNOWN;
        for (size_t j = 0; all_fail && j < site->pool.origins.count; j++)
            all_fail = find_origin(origins, &site->pool.origins.items[j].server)->rtt.is_failing;
        if (all_fail)
            visit(context, site->name);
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

/* An operator who gave a probe_path has chosen a cheap one, so that site speaks for the others. */
static void adopt_origins(struct origins *origins, const struct site *site)
{
    for (size_t i = 0; i < site->pool.origins.count; i++) {
        struct probed_origin *origin = find_origin(origins, &site->pool.origins.items[i].server);
        if (!origin)
            origin = add_origin(origins, &site->pool.origins.items[i].server);
        if (!origin->site || strcmp(origin->site->probe_path, "/") == 0)
            origin->site = site;
    }
}

/* The samples of the earlier path may hold the time that the origin took to render it. */
static void probe_new_paths(struct origins *origins, const struct site_view *earlier)
{
    table_each (link, &origins->by_url) {
        struct probed_origin *origin = origin_of(link);
        const struct served_site *was = site_view_by_name(earlier, span_of(origin->site->name));
        if (was && strcmp(was->site.probe_path, origin->site->probe_path) != 0)
            origin->rtt.due = origin->rtt.pause = 0;
    }
}

static void withdraw_deleted_sites(const struct origins *origins, const struct site_view *view)
{
    const struct site *site;
    for (size_t i = 0; (site = site_at(origins, i)); i++)
        if (!site_view_by_name(view, span_of(site->name)))
            content_map_set_origin_rtt(origins->service->map, site->name, RTT_UNKNOWN);
}

static void list_origins(struct origins *origins)
{
    table_each (link, &origins->by_url)
        origin_of(link)->site = NULL;
    size_t count = 0;
    for (const struct site *site; (site = site_at(origins, count)); count++)
        adopt_origins(origins, site);
    table_each (link, &origins->by_url) {
        if (!origin_of(link)->site) {
            table_remove(&origins->by_url, link);
            free_origin(link);
        }
    }
    free(origins->site_rtts);
    origins->site_rtts = memory_zeroed(count + 1, sizeof *origins->site_rtts);
}

void origins_refresh(struct origins *origins)
{
    struct site_view *earlier = origins->view;
    struct site_view *view = sites_view(origins->service->sites);
    withdraw_deleted_sites(origins, view);
    origins->view = view;
    list_origins(origins);
    if (earlier)
        probe_new_paths(origins, earlier);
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
    free(origins->site_rtts);
    free(origins);
}
