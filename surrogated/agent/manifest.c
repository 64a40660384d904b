#include "surrogated/agent/manifest.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/table.h"
#include "surrogated/agent/link.h"
#include "surrogated/agent/push.h"
#include "surrogated/cache/purging.h"

#define SWEEP_INTERVAL SECOND
#define SHORTEST_PAUSE (2 * SECOND) /* between two fetches of one object */
#define LONGEST_PAUSE (5 * MINUTE)
#define PAUSE_WITHOUT_ROOM HOUR

enum {
    PUSHES_AT_ONCE = 4,
    ITEMS_A_TURN = 2048,
    TRIES_ON_DEMAND = 3,
    BYTES_AN_ITEM = 48 /* in the manifest's file, beside the site and the path */
};

enum standing {
    PENDING,
    HELD,
    FAILED,
    DROPPED, /* on demand, missing, and not worth a request until a client asks for it */
    STANDING_COUNT
};

struct item {
    struct table_link link;         /* among those on demand */
    const struct served_site *site; /* NULL if it cannot be asked for */
    uint64_t hash;
    uint64_t plan_id;
    int64_t secured_id;
    int64_t next_attempt;
    char *failure;
    bool is_gone;
    int64_t true_size; /* these two if it did not fit; else 0 */
    int64_t head_size;
    int failures;          /* in a row */
    unsigned disk_changes; /* when it was last fetched. Another one ends its pause */
    enum standing standing;
    bool is_busy; /* being fetched or secured */
    bool is_on_demand;
    bool is_wanted; /* it has yet to be fetched, or was asked for since */
    bool owes_gone; /* to the controller */
};

struct slot {
    struct push push;
    struct manifest *manifest;
    size_t index;
    int64_t mark; /* the last purge's, when it began */
};

/* Objects on their way to being durable. */
struct securing {
    struct job job;
    struct cache *cache;
    struct buffer indexes; /* of size_t; emptied if the manifest is replaced */
    struct buffer ids;     /* of int64_t */
    struct buffer hashes;  /* of uint64_t */
    bool succeeded;
};

struct manifest {
    bool has_tls_port; /* as the items' plans have it */
    struct manifest_options options;
    json_t *message;
    const json_t *objects;
    struct site_view *view;
    struct item *items;
    size_t count;
    size_t standings[STANDING_COUNT];
    struct table on_demand; /* of items, by hash */
    bool may_owe_gone;
    int64_t file_size;

    struct event *timer;
    size_t cursor;
    int64_t next_sweep;
    int64_t next_start; /* when the rate allows another fetch */
    struct slot slots[PUSHES_AT_ONCE];

    struct securing gathered;
    struct securing running;
    bool is_securing;
};

static bool is_held(struct cache_holding holding)
{
    return holding.is_static && holding.is_complete;
}

static void set_standing(struct manifest *manifest, struct item *item, enum standing standing)
{
    bool was_pending = item->standing == PENDING;
    manifest->standings[item->standing]--;
    manifest->standings[standing]++;
    item->standing = standing;
    if (was_pending && manifest->standings[PENDING] == 0) {
        log_info("the static partition holds %zu of the manifest's %zu objects",
                 manifest->standings[HELD], manifest->count);
        manifest->options.settled(manifest->options.context);
    }
}

static struct item *item_of(struct table_link *link)
{
    return link ? CONTAINER_OF(link, struct item, link) : NULL;
}

/* Two paths may have one key. */
static void note_demand(void *context, uint64_t hash)
{
    struct manifest *manifest = context;
    for (struct table_link *link = table_find(&manifest->on_demand, hash); link;
         link = table_find_next(link))
        item_of(link)->is_wanted = true;
}

static void back_off(struct item *item)
{
    int64_t pause = SHORTEST_PAUSE << MIN(item->failures, 16);
    item->next_attempt = clock_steady() + MIN(pause, LONGEST_PAUSE);
    item->failures++;
}

static void fail(struct manifest *manifest, struct item *item, const char *failure)
{
    back_off(item);
    free(item->failure);
    item->failure = memory_copy_text(failure);
    set_standing(manifest, item, FAILED);
}

/* What clients asked for comes and goes, as a live stream's segments do. That is no failure. */
static void drop_as_gone(struct manifest *manifest, struct item *item)
{
    back_off(item);
    item->owes_gone = manifest->may_owe_gone = true;
    if (item->standing != HELD)
        set_standing(manifest, item, DROPPED);
}

/* ---- Making objects durable ---- */

static void begin_securing(struct manifest *manifest);

static void run_securing(struct job *job)
{
    struct securing *securing = CONTAINER_OF(job, struct securing, job);
    securing->succeeded = cache_sync(securing->cache, (uint64_t *)(void *)securing->hashes.data,
                                     securing->hashes.length / sizeof(uint64_t));
}

static void end_securing(struct job *job)
{
    struct manifest *manifest = CONTAINER_OF(job, struct manifest, running.job);
    struct securing *securing = &manifest->running;
    const size_t *indexes = (size_t *)(void *)securing->indexes.data;
    const int64_t *ids = (int64_t *)(void *)securing->ids.data;
    for (size_t i = 0; i < securing->indexes.length / sizeof *indexes; i++) {
        struct item *item = &manifest->items[indexes[i]];
        item->is_busy = false;
        if (securing->succeeded &&
            is_held(cache_inspect(securing->cache, item->hash, item->plan_id))) {
            item->secured_id = ids[i];
            set_standing(manifest, item, HELD);
        } else {
            fail(manifest, item, "it could not be written to the disk");
        }
    }
    buffer_free(&securing->indexes);
    buffer_free(&securing->ids);
    buffer_free(&securing->hashes);
    manifest->is_securing = false;
    begin_securing(manifest);
}

static void begin_securing(struct manifest *manifest)
{
    if (manifest->is_securing || manifest->gathered.ids.length == 0)
        return;
    manifest->is_securing = true;
    manifest->running = manifest->gathered;
    manifest->running.job = (struct job){.run = run_securing, .done = end_securing};
    manifest->running.cache = manifest->options.service->cache;
    manifest->gathered = (struct securing){0};
    pool_submit(manifest->options.chores, &manifest->running.job);
}

static void secure(struct manifest *manifest, size_t index, int64_t id)
{
    manifest->items[index].is_busy = true;
    buffer_append(&manifest->gathered.indexes, &index, sizeof index);
    buffer_append(&manifest->gathered.ids, &id, sizeof id);
    buffer_append(&manifest->gathered.hashes, &manifest->items[index].hash, sizeof(uint64_t));
}

/* ---- Fetching ---- */

/* Fetching again what had no room would only waste the bytes again. */
static void fail_for_room(struct manifest *manifest, struct item *item, bool is_stored,
                          const struct push_result *result)
{
    fail(manifest, item,
         is_stored ? "the static partition has no room for it" : "the cache has no room for it");
    item->true_size = MAX(result->size, 0);
    item->head_size = result->head_size;
    item->next_attempt = clock_steady() + PAUSE_WITHOUT_ROOM;
}

static void fail_to_fetch(struct manifest *manifest, struct item *item,
                          const struct push_result *result)
{
    fail(manifest, item, result->failure);
    item->true_size = result->is_gone ? 0 : MAX(result->size, 0);
    if (item->failures < TRIES_ON_DEMAND)
        item->is_wanted = true;
    else if (item->is_on_demand)
        set_standing(manifest, item, DROPPED);
}

/* An object store answers 403 for what it lacks, and a site may redirect it. */
static bool is_refused(const struct push_result *result)
{
    int status = result->status;
    return result->is_gone || (status >= 300 && status < 500 && status != 408 && status != 429);
}

static void end_push(struct push *push, const struct push_result *result)
{
    struct slot *slot = CONTAINER_OF(push, struct slot, push);
    struct manifest *manifest = slot->manifest;
    struct item *item = &manifest->items[slot->index];
    struct cache_holding holding =
        cache_inspect(manifest->options.service->cache, item->hash, item->plan_id);
    item->is_busy = false;
    item->is_gone = result->is_gone;
    item->true_size = item->head_size = 0;
    if (item->is_on_demand && is_refused(result)) {
        drop_as_gone(manifest, item);
    } else if (!is_held(holding) && result->failure) {
        fail_to_fetch(manifest, item, result);
    } else if (!holding.pushable && slot->mark != purging_mark(manifest->options.service->cache)) {
        item->next_attempt = 0; /* It may have been purged on its way, and not lacked room. */
        item->is_wanted = true;
    } else if (!is_held(holding)) {
        fail_for_room(manifest, item, holding.pushable, result);
    } else if (result->failure || holding.fresh_until <= clock_wall()) {
        back_off(item); /* It is held, and asking again soon would not make it fresh. */
    } else {
        item->failures = 0;
        item->next_attempt = clock_steady() + SHORTEST_PAUSE;
    }
    if (is_held(holding) && holding.id != item->secured_id)
        secure(manifest, slot->index, holding.id);
    loop_schedule(manifest->timer, 0);
}

/* False if it must wait; the timer or the end of a push then goes on from this item. */
static bool begin_push(struct manifest *manifest, size_t index, bool is_new, int64_t now)
{
    struct slot *slot = manifest->slots;
    while (!push_is_idle(&slot->push))
        if (++slot == manifest->slots + PUSHES_AT_ONCE)
            return false;
    if (is_new && now < manifest->next_start) {
        loop_schedule(manifest->timer, manifest->next_start - now);
        return false;
    }
    const json_t *object = json_array_get(manifest->objects, index);
    if (is_new) {
        /* A timer is late by a millisecond or so, which must not be lost to small objects. */
        double seconds =
            json_number_value(json_object_get(object, "size")) / (double)manifest->options.rate;
        manifest->next_start = MAX(manifest->next_start, now - 10 * MILLISECOND) +
                               (int64_t)(MIN(seconds, 1e6) * SECOND);
    }
    struct item *item = &manifest->items[index];
    item->is_busy = true;
    item->is_wanted = false;
    item->disk_changes = cache_disk_changes(manifest->options.service->cache);
    slot->manifest = manifest;
    slot->index = index;
    slot->mark = purging_mark(manifest->options.service->cache);
    push_start(&slot->push, manifest->options.service, manifest->view, item->site,
               span_of(message_text(object, "path")), manifest->has_tls_port, end_push);
    return true;
}

static bool examine(struct manifest *manifest, size_t index, int64_t now)
{
    struct item *item = &manifest->items[index];
    if (item->is_busy || !item->site)
        return true;
    struct cache_holding holding =
        cache_inspect(manifest->options.service->cache, item->hash, item->plan_id);
    if (!is_held(holding) && item->standing == HELD) {
        item->secured_id = item->next_attempt = 0;
        set_standing(manifest, item, PENDING);
    }
    if (is_held(holding) && holding.id != item->secured_id) {
        secure(manifest, index, holding.id);
        return true;
    }
    if (is_held(holding) && holding.fresh_until > clock_wall() + PUSH_REVALIDATION_LEAD)
        return true;
    if (item->is_on_demand && !item->is_wanted) {
        if (item->standing == PENDING)
            set_standing(manifest, item, DROPPED);
        return true;
    }
    if (!is_held(holding) &&
        item->disk_changes != cache_disk_changes(manifest->options.service->cache))
        item->next_attempt = 0;
    return now < item->next_attempt || begin_push(manifest, index, !holding.is_complete, now);
}

static bool has_tls_port(const struct manifest *manifest)
{
    return json_object_get(*manifest->options.public, "tls_port") != NULL;
}

static void sweep(int fd, short what, void *argument)
{
    (void)fd, (void)what;
    struct manifest *manifest = argument;
    if (manifest->message && manifest->has_tls_port != has_tls_port(manifest) &&
        !manifest->is_securing)
        manifest_set(manifest, manifest->message);
    int64_t now = clock_steady();
    if (manifest->cursor == manifest->count && now >= manifest->next_sweep) {
        demand_gather(manifest->options.service->demand);
        manifest->cursor = 0;
        manifest->next_sweep = now + SWEEP_INTERVAL;
    }
    size_t end = MIN(manifest->count, manifest->cursor + ITEMS_A_TURN);
    while (manifest->cursor < end && examine(manifest, manifest->cursor, now))
        manifest->cursor++;
    if (manifest->cursor == end)
        loop_schedule(manifest->timer,
                      end < manifest->count ? MILLISECOND : manifest->next_sweep - now);
    begin_securing(manifest);
}

/* ---- The manifest as a whole ---- */

/* An earlier manifest's items, kept until the next has taken over what they know. */
struct earlier {
    struct item *items;
    size_t count;
    struct table on_demand;
};

static struct earlier clear(struct manifest *manifest)
{
    for (size_t i = 0; i < PUSHES_AT_ONCE; i++)
        push_cancel(&manifest->slots[i].push);
    buffer_free(&manifest->running.indexes);
    buffer_free(&manifest->gathered.indexes);
    buffer_free(&manifest->gathered.ids);
    buffer_free(&manifest->gathered.hashes);
    site_view_release(manifest->view);
    json_decref(manifest->message);
    struct earlier earlier = {manifest->items, manifest->count, manifest->on_demand};
    manifest->on_demand = (struct table){0};
    return earlier;
}

static void free_earlier(struct earlier earlier)
{
    table_free(&earlier.on_demand, NULL);
    for (size_t i = 0; i < earlier.count; i++)
        free(earlier.items[i].failure);
    free(earlier.items);
}

/* False if the item cannot be asked for. */
static bool read_item(struct manifest *manifest, size_t index, struct key *key)
{
    const json_t *object = json_array_get(manifest->objects, index);
    struct item *item = &manifest->items[index];
    item->is_on_demand = json_is_true(json_object_get(object, "on_demand"));
    struct span name = span_of(message_text(object, "site"));
    struct span path = span_of(message_text(object, "path"));
    manifest->file_size += BYTES_AN_ITEM + (int64_t)(name.length + path.length);
    struct error error;
    const struct served_site *site =
        manifest->view ? site_view_by_name(manifest->view, name) : NULL;
    if (!site || !target_check(path, &error) || push_judge(&site->site, path) == PUSH_USELESS) {
        item->is_gone = site != NULL;
        if (item->is_gone && item->is_on_demand)
            drop_as_gone(manifest, item);
        else
            fail(manifest, item,
                 site ? "its path is not valid, or bypasses the cache" : "its site is unknown");
        return false;
    }
    item->site = site;
    key_make_pushed(key, &item->site->site, path);
    item->hash = key->hash;
    item->plan_id = push_variant_id(&site->site, path, manifest->has_tls_port);
    return true;
}

static void read_items(struct manifest *manifest)
{
    struct cache *cache = manifest->options.service->cache;
    int64_t earlier_file_size = manifest->file_size;
    manifest->file_size = 0;
    manifest->has_tls_port = has_tls_port(manifest);
    struct cache_pin *pins = memory_zeroed(manifest->count + 1, sizeof *pins);
    size_t pin_count = 0;
    struct key key = {0};
    for (size_t i = 0; i < manifest->count; i++)
        if (read_item(manifest, i, &key))
            pins[pin_count++] = (struct cache_pin){key.hash, manifest->items[i].plan_id};
    key_free(&key);
    cache_set_static(cache, pins, pin_count);
    cache_set_aside(cache, manifest->file_size - earlier_file_size);
}

/* A new manifest is no reason to fetch again what the earlier one had let lapse. */
static void watch_demand(struct manifest *manifest, struct item *item, const struct item *earlier)
{
    table_insert(&manifest->on_demand, &item->link, item->hash);
    if (earlier) {
        item->is_wanted = earlier->is_wanted || earlier->is_busy || earlier->standing == FAILED;
        item->owes_gone = earlier->owes_gone;
    } else {
        item->is_wanted =
            !is_held(cache_inspect(manifest->options.service->cache, item->hash, item->plan_id));
    }
}

void manifest_set(struct manifest *manifest, json_t *message)
{
    json_incref(message);
    struct earlier earlier = clear(manifest);
    manifest->message = message;
    manifest->objects = json_object_get(message, "objects");
    manifest->view = sites_view(manifest->options.service->sites);
    manifest->count = json_array_size(manifest->objects);
    manifest->items = memory_zeroed(manifest->count + 1, sizeof *manifest->items);
    memset(manifest->standings, 0, sizeof manifest->standings);
    manifest->standings[PENDING] = manifest->count;
    manifest->cursor = 0;

    read_items(manifest);
    for (struct item *item = manifest->items; item < manifest->items + manifest->count; item++)
        if (item->site && item->is_on_demand)
            watch_demand(manifest, item, item_of(table_find(&earlier.on_demand, item->hash)));
    free_earlier(earlier);
    if (message && manifest->count == 0)
        manifest->options.settled(manifest->options.context);
    loop_schedule(manifest->timer, 0);
}

/* Points the item at its site's new version. False unless it is at rest, and stays the same object.
 */
static bool move_item(struct manifest *manifest, size_t index, const struct site_view *view,
                      struct key *key)
{
    struct item *item = &manifest->items[index];
    const struct served_site *site = site_view_by_name(view, span_of(item->site->site.name));
    struct span path = span_of(message_text(json_array_get(manifest->objects, index), "path"));
    if (!site || item->is_busy || item->standing == FAILED ||
        push_judge(&site->site, path) == PUSH_USELESS)
        return false;
    key_make_pushed(key, &site->site, path);
    item->site = site;
    item->next_attempt = item->failures = 0;
    return key->hash == item->hash &&
           push_variant_id(&site->site, path, manifest->has_tls_port) == item->plan_id;
}

static bool move_items(struct manifest *manifest, const struct site_view *view, json_t *changes)
{
    struct key key = {0};
    bool are_moved = true;
    for (size_t i = 0; are_moved && i < manifest->count; i++) {
        const struct served_site *site = manifest->items[i].site;
        if (site)
            are_moved = !site->is_replaced || move_item(manifest, i, view, &key);
        else
            are_moved = !json_object_get(
                changes, message_text(json_array_get(manifest->objects, i), "site"));
    }
    key_free(&key);
    return are_moved;
}

/* The new view has the very sites that the items point to, unless they have changed. */
void manifest_follow_sites(struct manifest *manifest, json_t *changes)
{
    struct site_view *earlier = manifest->view;
    manifest->view = sites_view(manifest->options.service->sites);
    if (!move_items(manifest, manifest->view, changes))
        manifest_set(manifest, manifest->message);
    site_view_release(earlier);
}

static json_t *describe_failure(const struct item *item, const json_t *object)
{
    json_t *failure = json_pack("{ss ss ss}", "site", message_text(object, "site"), "path",
                                message_text(object, "path"), "reason", item->failure);
    if (item->is_gone)
        json_object_set_new(failure, "gone", json_true());
    if (item->true_size && item->true_size != json_integer_value(json_object_get(object, "size")))
        json_object_set_new(failure, "size", json_integer(item->true_size));
    if (item->head_size)
        json_object_set_new(failure, "head_size", json_integer(item->head_size));
    return failure;
}

/* NULL if there is none. A report that is lost only leaves them in the catalogue for longer. */
static json_t *take_gone(struct manifest *manifest)
{
    if (!manifest->may_owe_gone)
        return NULL;
    json_t *gone = json_array();
    for (size_t i = 0; i < manifest->count && json_array_size(gone) < FLEET_MAX_FAILURES; i++) {
        const json_t *object = json_array_get(manifest->objects, i);
        if (manifest->items[i].owes_gone)
            json_array_append_new(gone, json_pack("{ss ss}", "site", message_text(object, "site"),
                                                  "path", message_text(object, "path")));
        manifest->items[i].owes_gone = false;
    }
    manifest->may_owe_gone = json_array_size(gone) == FLEET_MAX_FAILURES;
    return gone;
}

json_t *manifest_report(struct manifest *manifest)
{
    if (!manifest->message)
        return NULL;
    const size_t *standings = manifest->standings;
    json_t *failures = json_array();
    for (size_t i = 0; json_array_size(failures) < MIN(standings[FAILED], FLEET_MAX_FAILURES); i++)
        if (manifest->items[i].standing == FAILED)
            json_array_append_new(failures, describe_failure(&manifest->items[i],
                                                             json_array_get(manifest->objects, i)));
    // clang-format off
    return json_pack("{ss sI sI sI sI so so*}",
        "version", message_text(manifest->message, "version"),
        "pending", (json_int_t)standings[PENDING],
        "held", (json_int_t)standings[HELD],
        "failed", (json_int_t)standings[FAILED],
        "dropped", (json_int_t)standings[DROPPED],
        "failures", failures,
        "gone", take_gone(manifest));
    // clang-format on
}

struct manifest *manifest_create(const struct manifest_options *options)
{
    struct manifest *manifest = memory_zeroed(1, sizeof *manifest);
    manifest->options = *options;
    manifest->timer = loop_event(-1, 0, sweep, manifest);
    demand_watch(options->service->demand, note_demand, manifest);
    return manifest;
}

void manifest_stop(struct manifest *manifest)
{
    demand_watch(manifest->options.service->demand, NULL, NULL);
    free_earlier(clear(manifest));
    event_free(manifest->timer);
}

void manifest_free(struct manifest *manifest)
{
    free(manifest);
}
