#include "surrogated/agent/origins.h"

#include <stdlib.h>
#include <sys/param.h>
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

/* RTTs that have not changed clearly are repeated in turn, quickly if some may have been lost. */
enum {
    SLOW_PORTION = 64,
    QUICK_PORTION = 1000
};

struct probed_origin {
    struct table_link link;
    struct list_link in_queue;
    struct origins *owner;
    struct server_url url;
    struct list uses[2];    /* [1] has those whose pool has a path for probes */
    size_t needs;           /* how many of them are needed */
    struct origin_check of; /* the site and pool that a probe is made for */
    uint64_t path_hash;     /* of what the samples were taken with */
    struct origin_watch *watch;
    struct origin_rtt rtt;
    int64_t published_rtt; /* these two are as its pools know them */
    bool published_failing;
    struct event *timer; /* for when a sample is due */
    struct call call;
    bool is_probing; /* or in the queue for that */
};

/* One origin of one pool. */
struct origin_use {
    struct list_link link;
    struct measured_pool *measured;
    struct probed_origin *origin;
    bool is_needed; /* the pool has no origin before it that answers */
};

struct measured_pool {
    struct table_link link;
    struct list_link in_failing;
    struct list_link in_rotation; /* these two only for a site's own pool, while it has an RTT */
    struct list_link in_news;
    const struct site *site;
    const struct origin_pool *pool;
    int64_t rtt; /* as the content map has it */
    int64_t reported_rtt;
    struct origin_use uses[];
};

struct origins {
    const struct service *service;
    struct origin_samples *samples;
    int64_t probe_interval;
    struct site_view *view;
    struct table by_url;
    struct table pools; /* by the address of the pool */
    struct list failing;
    struct event *reviewer;

    struct list rotation; /* the longest unreported first */
    size_t rotation_count;
    size_t repeats_due;
    struct list news;   /* that differ clearly from what was reported */
    bool has_first_rtt; /* among those */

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

static uint64_t hash_pool(const struct origin_pool *pool)
{
    return XXH3_64bits(&(uintptr_t){(uintptr_t)pool}, sizeof(uintptr_t));
}

static struct measured_pool *find_pool(const struct origins *origins,
                                       const struct origin_pool *pool)
{
    for (struct table_link *link = table_find(&origins->pools, hash_pool(pool)); link;
         link = table_find_next(link))
        if (CONTAINER_OF(link, struct measured_pool, link)->pool == pool)
            return CONTAINER_OF(link, struct measured_pool, link);
    return NULL;
}

/* The probe_path is one of the site's own origins. A health_path is as cheap, and is next best. */
static const char *probe_path_of(const struct site *site, const struct origin_pool *pool)
{
    if (!pool->name && strcmp(site->probe_path, "/") != 0)
        return site->probe_path;
    return pool->health_path ? pool->health_path : "/";
}

/* ---- The pools' RTTs ---- */

static void set_listed(struct list *list, struct list_link *link, bool is_listed)
{
    if (!is_listed)
        list_remove(list, link);
    else if (!list_has(list, link))
        list_append(list, link);
}

static void note_for_reports(struct origins *origins, struct measured_pool *measured, int64_t rtt)
{
    bool is_known = rtt != RTT_UNKNOWN;
    bool is_first = is_known && measured->reported_rtt == RTT_UNKNOWN;
    int64_t shift = llabs(rtt - measured->reported_rtt);
    origins->rotation_count -= list_has(&origins->rotation, &measured->in_rotation);
    origins->rotation_count += is_known;
    set_listed(&origins->rotation, &measured->in_rotation, is_known);
    set_listed(&origins->news, &measured->in_news,
               is_first || (is_known && shift > MAX(measured->reported_rtt / 10, MILLISECOND)));
    origins->has_first_rtt |= is_first;
}

static void set_needed(struct origin_use *use, bool is_needed)
{
    struct probed_origin *origin = use->origin;
    if (is_needed && !use->is_needed && origin->needs++ == 0)
        loop_schedule(origin->timer, REVIEW_INTERVAL);
    origin->needs -= use->is_needed && !is_needed;
    use->is_needed = is_needed;
}

static void set_rtt(const struct origins *origins, struct measured_pool *measured, int64_t rtt)
{
    struct pool_label label = content_map_label(measured->site->name, measured->pool->name);
    if (rtt != measured->rtt)
        content_map_set_origin_rtt(origins->service->map, label.text, rtt);
    measured->rtt = rtt;
}

static void measure_pool(struct origins *origins, struct measured_pool *measured)
{
    const struct probed_origin *answering = NULL;
    for (size_t i = 0; i < measured->pool->origins.count; i++) {
        set_needed(&measured->uses[i], !answering);
        if (!answering && !measured->uses[i].origin->rtt.is_failing)
            answering = measured->uses[i].origin;
    }
    set_rtt(origins, measured, answering ? origin_rtt_estimate(&answering->rtt) : RTT_UNKNOWN);
    set_listed(&origins->failing, &measured->in_failing, !answering);
    if (!measured->pool->name)
        note_for_reports(origins, measured, measured->rtt);
}

static void publish(struct probed_origin *origin)
{
    int64_t rtt = origin_rtt_estimate(&origin->rtt);
    if (rtt == origin->published_rtt && origin->rtt.is_failing == origin->published_failing)
        return;
    origin->published_rtt = rtt;
    origin->published_failing = origin->rtt.is_failing;
    for (size_t i = 0; i < COUNT_OF(origin->uses); i++)
        list_each (link, &origin->uses[i])
            measure_pool(origin->owner, CONTAINER_OF(link, struct origin_use, link)->measured);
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

static void take_fetches(struct probed_origin *origin, struct origin_sample sample)
{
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

/* After anything that may have changed its RTT, or when its next sample is due. */
static void review_origin(struct probed_origin *origin)
{
    int64_t now = clock_steady();
    bool wants_probe = !origin->is_probing && origin_rtt_needs_probe(&origin->rtt, now);
    publish(origin);
    if (origin->rtt.due > now)
        loop_schedule(origin->timer, origin->rtt.due - now);
    if (!wants_probe || !origin->needs)
        return;
    origin->is_probing = true;
    list_append(&origin->owner->queue, &origin->in_queue);
    loop_schedule(origin->owner->pacer, 0);
}

static void review_when_due(int fd, short what, void *origin)
{
    (void)fd, (void)what;
    review_origin(origin);
}

static void review_fetches(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct origins *origins = argument;
    struct buffer taken = origin_samples_take(origins->samples);
    const struct origin_sample *samples = (const void *)taken.data;
    for (size_t i = 0; i < taken.length / sizeof *samples; i++) {
        struct probed_origin *origin = find_origin(origins, samples[i].origin);
        take_fetches(origin, samples[i]);
        review_origin(origin);
    }
    buffer_free(&taken);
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
    review_origin(origin);
}

/* ---- Reports ---- */

static void report_pool(struct origins *origins, struct measured_pool *measured, json_t *rtts)
{
    char *label = memory_format(FLEET_ORIGIN_PREFIX "%s", measured->site->name);
    json_object_set_new(rtts, label, json_real((double)measured->rtt / MILLISECOND));
    free(label);
    measured->reported_rtt = measured->rtt;
    list_remove(&origins->news, &measured->in_news);
    list_remove(&origins->rotation, &measured->in_rotation);
    list_append(&origins->rotation, &measured->in_rotation);
}

void origins_resend(struct origins *origins)
{
    origins->repeats_due = origins->rotation_count;
}

bool origins_owe_report(const struct origins *origins)
{
    return origins->has_first_rtt || origins->repeats_due;
}

void origins_report(struct origins *origins, json_t *rtts)
{
    size_t repeats = MIN(origins->repeats_due, QUICK_PORTION);
    origins->repeats_due -= repeats;
    repeats = MIN(MAX(repeats, SLOW_PORTION), origins->rotation_count);
    struct measured_pool *chosen[2 * QUICK_PORTION];
    size_t count = 0;
    for (struct list_link *link = origins->rotation.first; count < repeats; link = link->next)
        chosen[count++] = CONTAINER_OF(link, struct measured_pool, in_rotation);
    for (struct list_link *link = origins->news.first; link && count < repeats + QUICK_PORTION;
         link = link->next)
        chosen[count++] = CONTAINER_OF(link, struct measured_pool, in_news);
    for (size_t i = 0; i < count; i++)
        report_pool(origins, chosen[i], rtts);
    origins->has_first_rtt = origins->has_first_rtt && origins->news.first;
}

static struct measured_pool *find_measured_site(const struct origins *origins, const char *site)
{
    const struct served_site *served = site_view_by_name(origins->view, span_of(site));
    struct measured_pool *measured = served ? find_pool(origins, &served->site.pool) : NULL;
    return measured && measured->rtt != RTT_UNKNOWN ? measured : NULL;
}

void origins_report_site(struct origins *origins, const char *site, json_t *rtts)
{
    struct measured_pool *measured = find_measured_site(origins, site);
    if (measured)
        report_pool(origins, measured, rtts);
}

int64_t origins_rtt_of_site(const struct origins *origins, const char *site)
{
    const struct measured_pool *measured = find_measured_site(origins, site);
    return measured ? measured->rtt : RTT_UNKNOWN;
}

void origins_visit_failing(const struct origins *origins, pool_visitor *visit, void *context)
{
    list_each (link, &origins->failing) {
        const struct measured_pool *measured = CONTAINER_OF(link, struct measured_pool, in_failing);
        visit(context, measured->site, measured->pool);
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
        .published_rtt = RTT_UNKNOWN,
        .timer = loop_event(-1, 0, review_when_due, origin),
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
    event_free(origin->timer);
    free(origin);
}

static struct list *uses_like(const struct origin_use *use)
{
    const char *path = probe_path_of(use->measured->site, use->measured->pool);
    return &use->origin->uses[strcmp(path, "/") != 0];
}

/*
 * An operator who gave a path has chosen a cheap one, so that pool speaks for the others. The
 * samples of an earlier path may hold the time that the origin took to render it.
 */
static void choose_speaker(struct probed_origin *origin)
{
    struct list_link *link = origin->uses[origin->uses[1].first != NULL].first;
    const struct origin_use *use = CONTAINER_OF(link, struct origin_use, link);
    const struct measured_pool *measured = use->measured;
    origin->of = (struct origin_check){measured->site, measured->pool,
                                       &measured->pool->origins.items[use - measured->uses]};
    const char *path = probe_path_of(measured->site, measured->pool);
    uint64_t hash = XXH3_64bits(path, strlen(path));
    if (origin->path_hash && origin->path_hash != hash) {
        origin->rtt.due = origin->rtt.pause = 0;
        loop_schedule(origin->timer, REVIEW_INTERVAL);
    }
    origin->path_hash = hash;
}

/* The controller forgets a site's RTT when its first origin changes. */
static void add_pool(struct origins *origins, const struct site *site,
                     const struct origin_pool *pool, const struct measured_pool *earlier)
{
    struct measured_pool *measured =
        memory_zeroed(1, sizeof *measured + pool->origins.count * sizeof *measured->uses);
    measured->site = site;
    measured->pool = pool;
    table_insert(&origins->pools, &measured->link, hash_pool(pool));
    for (size_t i = 0; i < pool->origins.count; i++) {
        const struct server_url *url = &pool->origins.items[i].server;
        struct probed_origin *origin = find_origin(origins, url);
        struct origin_use *use = &measured->uses[i];
        *use = (struct origin_use){.measured = measured,
                                   .origin = origin ? origin : add_origin(origins, url)};
        list_append(uses_like(use), &use->link);
        choose_speaker(use->origin);
    }
    measured->rtt = earlier ? earlier->rtt : RTT_UNKNOWN;
    measured->reported_rtt = earlier && earlier->uses[0].origin == measured->uses[0].origin
                                 ? earlier->reported_rtt
                                 : RTT_UNKNOWN;
    measure_pool(origins, measured);
}

static void remove_pool(struct origins *origins, struct measured_pool *measured)
{
    note_for_reports(origins, measured, RTT_UNKNOWN);
    list_remove(&origins->failing, &measured->in_failing);
    table_remove(&origins->pools, &measured->link);
    for (size_t i = 0; i < measured->pool->origins.count; i++) {
        struct origin_use *use = &measured->uses[i];
        set_needed(use, false);
        list_remove(uses_like(use), &use->link);
        if (use->origin->uses[0].first || use->origin->uses[1].first) {
            choose_speaker(use->origin);
        } else {
            table_remove(&origins->by_url, &use->origin->link);
            free_origin(&use->origin->link);
        }
    }
    free(measured);
}

static void add_pools(void *context, const struct served_site *earlier,
                      const struct served_site *later)
{
    struct origins *origins = context;
    const struct origin_pool *pool;
    for (size_t i = 0; later && (pool = site_pool(&later->site, i)); i++) {
        const struct balancer *namesake = served_site_find_balancer(earlier, pool->name);
        add_pool(origins, &later->site, pool, namesake ? find_pool(origins, namesake->pool) : NULL);
    }
}

static void remove_pools(void *context, const struct served_site *earlier,
                         const struct served_site *later)
{
    struct origins *origins = context;
    const struct origin_pool *pool;
    for (size_t i = 0; earlier && (pool = site_pool(&earlier->site, i)); i++) {
        struct measured_pool *measured = find_pool(origins, pool);
        if (!served_site_find_balancer(later, pool->name))
            set_rtt(origins, measured, RTT_UNKNOWN);
        remove_pool(origins, measured);
    }
}

/* In this order, an origin that stays in any site keeps its samples. */
void origins_refresh(struct origins *origins)
{
    struct site_view *earlier = origins->view;
    origins->view = sites_view(origins->service->sites);
    site_view_compare(earlier, origins->view, add_pools, origins);
    site_view_compare(earlier, origins->view, remove_pools, origins);
    site_view_release(earlier);
}

static void free_pool(struct table_link *link)
{
    free(CONTAINER_OF(link, struct measured_pool, link));
}

struct origins *origins_create(const struct service *service, int64_t probe_interval)
{
    struct origins *origins = memory_allocate(sizeof *origins);
    *origins = (struct origins){
        .service = service,
        .samples = content_map_origin_samples(service->map),
        .probe_interval = probe_interval,
        .reviewer = loop_every(REVIEW_INTERVAL, review_fetches, origins),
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
    table_free(&origins->pools, free_pool);
    free(origins);
}
