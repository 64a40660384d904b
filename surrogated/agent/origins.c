#include "surrogated/agent/origins.h"

#include <stdlib.h>

#include "common/log.h"
#include "common/memory.h"
#include "surrogated/agent/call.h"

#define PROBE_INTERVAL (2 * SECOND)
#define PROBE_PATIENCE (10 * SECOND)

struct probe {
    struct list_link link;
    const struct service *service;
    const struct site *site;
    struct call call;
    size_t asking;   /* which of the site's origins */
    size_t measured; /* and which one the window is of */
    struct rtt_window window;
    bool is_failing;
};

struct origins {
    const struct service *service;
    struct site_view *view;
    struct list probes;
};

static struct probe *probe_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct probe, link);
}

static int64_t rtt_of(const struct probe *probe)
{
    return probe->is_failing ? RTT_UNKNOWN : rtt_estimate(&probe->window);
}

static void begin_probe(struct call *call)
{
    struct probe *probe = CONTAINER_OF(call, struct probe, call);
    const struct site *site = probe->site;
    struct transfer_order order = {
        .server = &site->origins[probe->asking],
        .method = SPAN("HEAD"),
        .target = span_of(site->probe_path),
        .timeout = PROBE_PATIENCE,
    };
    if (site->preserve_host)
        order.host = key_pushed_host(site);
    char *via = memory_format("1.1 %s", probe->service->name);
    field_write(&order.fields, SPAN("Via"), span_of(via));
    free(via);
    call_send(call, &order);
}

/* Any status will do: it is the distance that is measured. */
static void end_probe(struct call *call, const struct call_result *result)
{
    struct probe *probe = CONTAINER_OF(call, struct probe, call);
    const struct site *site = probe->site;
    if (result->failure && probe->asking + 1 < site->origin_count) {
        probe->asking++;
        call_after(call, 0);
        return;
    }
    if (result->failure && !probe->is_failing)
        log_warning("origin %s of site %s does not answer: %s", site->origins[probe->asking].text,
                    site->name, result->failure);
    else if (!result->failure && probe->is_failing)
        log_info("site %s has an origin that answers again", site->name);
    probe->is_failing = result->failure != NULL;
    if (!probe->is_failing) {
        if (probe->measured != probe->asking)
            probe->window = (struct rtt_window){0};
        probe->measured = probe->asking;
        rtt_add(&probe->window, result->first_byte);
    }
    probe->asking = 0;
    content_map_set_origin_rtt(probe->service->map, site->name, rtt_of(probe));
    call_after(call, probe->is_failing || rtt_of(probe) != RTT_UNKNOWN ? PROBE_INTERVAL : 0);
}

static bool has_same_origins(const struct site *a, const struct site *b)
{
    bool same = a->origin_count == b->origin_count && strcmp(a->probe_path, b->probe_path) == 0;
    for (size_t i = 0; same && i < a->origin_count; i++)
        same = strcmp(a->origins[i].text, b->origins[i].text) == 0;
    return same;
}

static void remove_probe(struct origins *origins, struct probe *probe)
{
    content_map_set_origin_rtt(origins->service->map, probe->site->name, RTT_UNKNOWN);
    list_remove(&origins->probes, &probe->link);
    call_free(&probe->call);
    free(probe);
}

static void add_probe(struct origins *origins, const struct site *site)
{
    struct probe *probe = memory_allocate(sizeof *probe);
    *probe = (struct probe){
        .service = origins->service,
        .site = site,
        .call = {.begin = begin_probe, .end = end_probe},
    };
    call_init(&probe->call, fills_transfers(origins->service->fills));
    call_after(&probe->call, 0);
    list_append(&origins->probes, &probe->link);
}

void origins_refresh(struct origins *origins)
{
    struct site_view *view = sites_view(origins->service->sites);
    json_t *kept = json_object();
    list_each (link, &origins->probes) {
        struct probe *probe = probe_of(link);
        const struct served_site *now = site_view_by_name(view, span_of(probe->site->name));
        if (now && has_same_origins(&now->site, probe->site)) {
            probe->site = &now->site;
            json_object_set_new(kept, now->site.name, json_true());
        } else {
            remove_probe(origins, probe);
        }
    }
    const struct served_site *served;
    for (size_t i = 0; (served = site_view_at(view, i)); i++)
        if (!json_object_get(kept, served->site.name))
            add_probe(origins, &served->site);
    json_decref(kept);
    site_view_release(origins->view);
    origins->view = view;
}

void origins_report(const struct origins *origins, json_t *rtts)
{
    list_each (link, &origins->probes) {
        const struct probe *probe = probe_of(link);
        if (rtt_of(probe) == RTT_UNKNOWN)
            continue;
        char *label = memory_format(FLEET_ORIGIN_PREFIX "%s", probe->site->name);
        json_object_set_new(rtts, label, json_real((double)rtt_of(probe) / MILLISECOND));
        free(label);
    }
}

void origins_visit_failing(const struct origins *origins,
                           void (*visit)(void *context, const char *site), void *context)
{
    list_each (link, &origins->probes)
        if (probe_of(link)->is_failing)
            visit(context, probe_of(link)->site->name);
}

struct origins *origins_create(const struct service *service)
{
    struct origins *origins = memory_zeroed(1, sizeof *origins);
    origins->service = service;
    return origins;
}

void origins_free(struct origins *origins)
{
    list_each (link, &origins->probes)
        remove_probe(origins, probe_of(link));
    site_view_release(origins->view);
    free(origins);
}
