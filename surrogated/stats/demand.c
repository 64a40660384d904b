#include "surrogated/stats/demand.h"

#include <pthread.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/memory.h"
#include "common/base/table.h"
#include "common/plan/push_request.h"
#include "common/protocol/fleet.h"
#include "surrogated/runtime/loop.h"

/* For all loops, and again for the backlog. As JSON, a tally takes less than twice as much. */
#define MEMORY_LIMIT (FLEET_MAX_REPORT / 4)

struct tally {
    struct table_link link;
    int64_t requests; /* 0 if only peers asked */
    struct demand_traits traits;
    size_t key_length;
    char key[];
};

struct loop_demand {
    pthread_mutex_t lock;
    struct table tallies;
    size_t bytes;
    char apart[64]; /* keeps two loops off one cache line */
};

struct demand {
    struct table backlog; /* the taker's alone */
    size_t backlog_bytes;
    void (*watcher)(void *context, uint64_t hash);
    void *watcher_context;
    size_t loop_count;
    struct loop_demand loops[];
};

static struct tally *tally_of(struct table_link *link)
{
    return link ? CONTAINER_OF(link, struct tally, link) : NULL;
}

static void free_tally(struct table_link *link)
{
    free(tally_of(link));
}

struct demand *demand_create(size_t loop_count)
{
    struct demand *demand = memory_zeroed(1, sizeof *demand + loop_count * sizeof *demand->loops);
    demand->loop_count = loop_count;
    for (size_t i = 0; i < loop_count; i++)
        pthread_mutex_init(&demand->loops[i].lock, NULL);
    return demand;
}

void demand_free(struct demand *demand)
{
    table_free(&demand->backlog, free_tally);
    for (size_t i = 0; i < demand->loop_count; i++) {
        table_free(&demand->loops[i].tallies, free_tally);
        pthread_mutex_destroy(&demand->loops[i].lock);
    }
    free(demand);
}

/* With the table's lock held. NULL if the table is full. */
static struct tally *find_or_add(const struct demand *demand, struct loop_demand *own,
                                 const struct key *key)
{
    struct tally *tally = tally_of(table_find(&own->tallies, key->hash));
    size_t bytes = sizeof *tally + key->text.length;
    if (!tally && own->bytes + bytes <= MEMORY_LIMIT / demand->loop_count) {
        tally = memory_zeroed(1, bytes);
        tally->key_length = key->text.length;
        memcpy(tally->key, key->text.data, key->text.length);
        table_insert(&own->tallies, &tally->link, key->hash);
        own->bytes += bytes;
    }
    return tally;
}

void demand_count(struct demand *demand, const struct key *key, struct demand_traits traits)
{
    struct loop_demand *own = &demand->loops[loop_index()];
    pthread_mutex_lock(&own->lock);
    struct tally *tally = find_or_add(demand, own, key);
    if (tally && (tally->requests++ == 0 || !traits.is_coded))
        tally->traits = traits;
    pthread_mutex_unlock(&own->lock);
}

void demand_count_for_peer(struct demand *demand, const struct key *key,
                           const struct request *request)
{
    if (span_equal(fields_get(&request->fields, FIELD_USER_AGENT), SPAN(PUSH_USER_AGENT)))
        return; /* No client is behind it. */
    struct loop_demand *own = &demand->loops[loop_index()];
    pthread_mutex_lock(&own->lock);
    find_or_add(demand, own, key);
    pthread_mutex_unlock(&own->lock);
}

void demand_watch(struct demand *demand, void (*watcher)(void *context, uint64_t hash),
                  void *context)
{
    demand->watcher = watcher;
    demand->watcher_context = context;
}

/* A path that is not UTF-8 has no JSON, and is left out. */
static void append_tally(json_t *list, const struct tally *tally)
{
    struct span path = {tally->key, tally->key_length};
    struct span site = span_cut(&path, ' ');
    struct span host = span_cut(&path, ' ');
    const struct demand_traits *traits = &tally->traits;
    // clang-format off
    json_t *item = json_pack("{ss% ss% sI sI sI sI so*}",
        "site", site.data, site.length,
        "path", path.data, path.length,
        "size", (json_int_t)traits->size,
        "head_size", (json_int_t)traits->head_size + (path.data - tally->key),
        "lifetime", (json_int_t)howmany(traits->lifetime, SECOND),
        "requests", (json_int_t)tally->requests,
        "coded", traits->is_coded ? json_true() : NULL);
    // clang-format on
    if (item && host.length)
        json_object_set_new(item, "host", json_stringn(host.data, host.length));
    if (item)
        json_array_append_new(list, item);
}

static void add_to_backlog(struct demand *demand, struct tally *tally)
{
    struct tally *known = tally_of(table_find(&demand->backlog, tally->link.hash));
    if (!known) {
        table_insert(&demand->backlog, &tally->link, tally->link.hash);
        demand->backlog_bytes += sizeof *tally + tally->key_length;
        return;
    }
    known->requests += tally->requests;
    if (!tally->traits.is_coded)
        known->traits = tally->traits;
    free(tally);
}

static void take_tally(struct demand *demand, struct tally *tally)
{
    if (demand->watcher)
        demand->watcher(demand->watcher_context, tally->link.hash);
    if (tally->requests)
        add_to_backlog(demand, tally);
    else
        free(tally);
}

static void drop_from_backlog(struct demand *demand, struct tally *tally)
{
    table_remove(&demand->backlog, &tally->link);
    demand->backlog_bytes -= sizeof *tally + tally->key_length;
    free(tally);
}

/* Misra and Gries's summary: all lose the same, so what is asked for steadily outlasts a scan. */
static void shrink_backlog(struct demand *demand)
{
    for (int64_t loss = 1; demand->backlog_bytes > MEMORY_LIMIT; loss *= 2)
        table_each (link, &demand->backlog)
            if ((tally_of(link)->requests -= loss) <= 0)
                drop_from_backlog(demand, tally_of(link));
}

void demand_gather(struct demand *demand)
{
    for (size_t i = 0; i < demand->loop_count; i++) {
        struct loop_demand *other = &demand->loops[i];
        pthread_mutex_lock(&other->lock);
        struct table tallies = other->tallies;
        other->tallies = (struct table){0};
        other->bytes = 0;
        pthread_mutex_unlock(&other->lock);
        table_each (link, &tallies)
            take_tally(demand, tally_of(link));
        table_free(&tallies, NULL);
    }
    shrink_backlog(demand);
}

/* Tallies within a factor of two of each other rank the same. */
static int rank_of(const struct tally *tally)
{
    return __builtin_clzll((uint64_t)tally->requests);
}

json_t *demand_take(struct demand *demand, size_t most)
{
    size_t counts[64] = {0};
    table_each (link, &demand->backlog)
        counts[rank_of(tally_of(link))]++;
    for (size_t rank = 0; rank < COUNT_OF(counts); rank++) {
        counts[rank] = MIN(counts[rank], most);
        most -= counts[rank];
    }
    json_t *list = json_array();
    table_each (link, &demand->backlog) {
        struct tally *tally = tally_of(link);
        if (counts[rank_of(tally)]) {
            counts[rank_of(tally)]--;
            append_tally(list, tally);
            drop_from_backlog(demand, tally);
        }
    }
    return list;
}
