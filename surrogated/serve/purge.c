/*
 * PURGE and its kin: has the agent purge what the request names from this surrogate, and in a fleet
 * from all. It answers once neither can be undone by a restart.
 */
#include "surrogated/serve/exchange_private.h"

#include <stdlib.h>

#include "common/base/log.h"
#include "surrogated/serve/purge_dialects.h"

#define PURGE_TAG TAG('p', 'r', 'g', 'e')

struct purge {
    type_tag tag;
    struct job job;
    struct exchange *exchange; /* NULL once it has closed */
    struct cache *cache;
    bool is_synced;
    bool is_done;
    struct relay_ticket ticket;
};

static struct purge *purge_of(const struct exchange *exchange)
{
    return TAGGED(struct purge, exchange->step_state.data, PURGE_TAG);
}

static void sync_cache(struct job *job)
{
    struct purge *purge = CONTAINER_OF(job, struct purge, job);
    purge->is_synced = cache_sync(purge->cache, NULL, 0);
}

static void note_synced(struct job *job)
{
    struct purge *purge = CONTAINER_OF(job, struct purge, job);
    purge->is_done = true;
    if (purge->exchange)
        task_post(purge->exchange->info.wake);
    else
        free(purge);
}

static void close_purge(struct exchange *exchange)
{
    struct purge *purge = purge_of(exchange);
    purge_relay_close(exchange->service->purge_relay, &purge->ticket);
    purge->exchange = NULL;
    if (purge->is_done)
        free(purge);
}

static void await_end(struct exchange *exchange)
{
    const struct purge *purge = purge_of(exchange);
    enum relay_fate fate = purge->ticket.in_fleet;
    if (!purge->is_done || fate == RELAY_UNDER_WAY || purge->ticket.here == RELAY_UNDER_WAY)
        return;
    if (fate == RELAY_LOST)
        respond_with_text(exchange, 503, "Purged here only, as the controller is away. Try again.");
    else if (!purge->is_synced || purge->ticket.here == RELAY_LOST)
        respond_with_text(exchange, 503, "Purged, but the disk failed: a restart may undo it.");
    else if (fate == RELAY_SAVED)
        respond_with_text(exchange, 202, "Purged here, and elsewhere once the controller is back.");
    else
        respond_with_text(exchange, 200, "Purged.");
    respond_add_cache_status(exchange, SPAN("; detail=purged"));
    exchange->outcome = "purged";
}

/* ---- Its items, for the relay ---- */

static void add_item(json_t *items, const struct exchange *exchange, bool is_soft, const char *kind,
                     json_t *value)
{
    json_t *item = json_pack("{ss so}", "site", exchange->context.site->site.name, kind, value);
    if (is_soft)
        json_object_set_new(item, "soft", json_true());
    json_array_append_new(items, item);
}

static json_t *escape(struct span target)
{
    struct buffer text = {0};
    for (size_t i = 0; i < target.length; i++)
        buffer_format(&text, (unsigned char)target.data[i] < 0x80 ? "%c" : "%%%02X",
                      (unsigned char)target.data[i]);
    json_t *escaped = json_string(text.data);
    buffer_free(&text);
    return escaped;
}

/*
 * JSON cannot carry a target that is not UTF-8. Escaped, it would be another one to an older
 * surrogate, so a fleet purges all that begins as it does.
 */
static void add_target(json_t *items, const struct exchange *exchange, bool is_soft,
                       const char *kind, struct span target)
{
    json_t *text = json_stringn(target.data, target.length);
    if (!text && exchange->service->router) {
        size_t plain = 0;
        while ((unsigned char)target.data[plain] < 0x80)
            plain++;
        add_item(items, exchange, is_soft, "prefix", json_stringn(target.data, plain));
    } else {
        add_item(items, exchange, is_soft, kind, text ? text : escape(target));
    }
}

/* What a hard purge names by path goes at once. */
static void add_path(json_t *items, const struct exchange *exchange, bool is_soft, const char *path)
{
    const struct request_context *context = &exchange->context;
    const struct site *site = &context->site->site;
    struct key key = {0};
    struct words targets = {0};
    key_list_targets(site, span_of(path), &targets);
    for (size_t i = 0; i < targets.count; i++) {
        key_make_by_rule(&key, site, NULL, admit_site_host(context), span_of(targets.items[i]));
        if (!is_soft)
            fills_invalidate_url(exchange->service->fills, &key, true);
        add_target(items, exchange, is_soft, "path", key_target(&key));
    }
    words_free(&targets);
    key_free(&key);
}

static void add_selection(json_t *items, const struct exchange *exchange, bool is_soft,
                          const struct purge_selection *selection)
{
    for (size_t i = 0; i < selection->paths.count; i++)
        add_path(items, exchange, is_soft, selection->paths.items[i]);
    for (size_t i = 0; i < selection->prefixes.count; i++)
        add_target(items, exchange, is_soft, "prefix", span_of(selection->prefixes.items[i]));
    struct words fallbacks = {0};
    if (selection->prefixes.count)
        key_list_fallbacks(&exchange->context.site->site, &fallbacks);
    for (size_t i = 0; i < fallbacks.count; i++)
        add_target(items, exchange, is_soft, "path", span_of(fallbacks.items[i]));
    words_free(&fallbacks);
    if (!selection->tags.count)
        return;
    json_t *tags = json_array();
    for (size_t i = 0; i < selection->tags.count; i++)
        json_array_append_new(tags, json_string(selection->tags.items[i]));
    add_item(items, exchange, is_soft, "tags", tags);
}

/* ---- Beginning ---- */

static bool is_allowed(const struct exchange *exchange)
{
    return networks_contain(&config_now(exchange->service->configs)->purge_allow,
                            &exchange->info.request->client);
}

bool purge_is_asked(const struct exchange *exchange)
{
    const struct request *request = exchange->info.request;
    if (request_is(request, "GET"))
        return purge_dialects_is_purging_get(request) && is_allowed(exchange);
    return purge_dialects_have_method(request->method);
}

static bool check_hosts(const struct request_context *context, const struct words *hosts,
                        struct error *error)
{
    for (size_t i = 0; i < hosts->count; i++)
        if (site_view_by_host(context->view, span_of(hosts->items[i])) != context->site)
            return FAIL(error, "it names a host that is not of site %s, which its Host chose",
                        context->site->site.name);
    return true;
}

/*
 * Such paths are off a lone disk before the answer. One of several may hang, so there the answer
 * waits only for the saved ban, which stays until each disk is flushed or recorded as out.
 */
static void start(struct exchange *exchange, const struct purge_request *request)
{
    const struct service *service = exchange->service;
    json_t *items = json_array();
    add_selection(items, exchange, false, &request->hard);
    add_selection(items, exchange, true, &request->soft);
    struct purge *purge = memory_allocate(sizeof *purge);
    *purge = (struct purge){.tag = PURGE_TAG,
                            .job = {.run = sync_cache, .done = note_synced},
                            .exchange = exchange,
                            .cache = service->cache};
    if (request->hard.paths.count && cache_disk_count(service->cache) == 1)
        pool_submit(cache_pool(service->cache), &purge->job);
    else
        purge->is_done = purge->is_synced = true;
    purge_relay_post(service->purge_relay, &purge->ticket, items, exchange->info.wake);
    exchange->step_state = (struct step_state){purge, .close = close_purge};
    exchange->step = await_end;
}

void purge_begin(struct exchange *exchange)
{
    if (!is_allowed(exchange)) {
        respond_by_itself(exchange, 403, "This address is not in --purge-allow.");
        return;
    }
    struct purge_request request = {0};
    struct error error;
    if (purge_dialects_read(exchange->info.request, &request, &error) &&
        check_hosts(&exchange->context, &request.hosts, &error)) {
        start(exchange, &request);
    } else {
        error_prefix(&error, "Nothing was purged");
        log_recurring("site %s: %s", exchange->context.site->site.name, error.message);
        respond_by_itself(exchange, 400, error.message);
    }
    purge_request_free(&request);
}
