#include "common/plan/rate_table.h"

#include <openssl/rand.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/param.h>
#include <xxhash.h>

#include "common/base/memory.h"
#include "common/base/networks.h"

/* 262,144 counters in 4 MiB, whose pages are not touched until a site has a limit. */
enum {
    WAYS = 8,
    SETS = 32768,
    LOCKS = 256,
    IPV6_CLIENT_BITS = 64,
};

/* The generic cell rate algorithm: each request moves `due` on by the time that it is worth. */
struct counter_slot {
    uint64_t client;
    int64_t due; /* when the whole burst is there again */
};

struct rate_table {
    uint64_t seed; /* so that nobody can aim at another client's set */
    pthread_mutex_t locks[LOCKS];
    struct counter_slot (*sets)[WAYS];
};

struct rate_table *rate_table_create(void)
{
    struct rate_table *table = memory_zeroed(1, sizeof *table);
    if (RAND_bytes((unsigned char *)&table->seed, sizeof table->seed) != 1)
        abort();
    for (size_t i = 0; i < LOCKS; i++)
        pthread_mutex_init(&table->locks[i], NULL);
    table->sets = memory_zeroed(SETS, sizeof *table->sets);
    return table;
}

void rate_table_free(struct rate_table *table)
{
    for (size_t i = 0; i < LOCKS; i++)
        pthread_mutex_destroy(&table->locks[i]);
    free(table->sets);
    free(table);
}

/* Empty if the limit goes by the address, or the request has not exactly one such value. */
static struct span find_value(const struct rate_limit *limit, const struct request_facts *facts)
{
    struct facts_cursor cursor = {.facts = facts};
    struct span found = SPAN("");
    size_t count = 0;
    for (struct span value; limit->header && facts_next_header(&cursor, limit->header, &value);
         count++)
        found = value;
    for (struct span name, value; limit->cookie && facts_next_cookie(&cursor, &name, &value);) {
        if (span_equal(name, span_of(limit->cookie))) {
            found = value;
            count++;
        }
    }
    return count == 1 ? found : SPAN("");
}

static uint64_t identify(const struct rate_table *table, const struct rate_limit *limit,
                         const struct request_facts *facts)
{
    uint64_t seed = table->seed ^ limit->id;
    struct span value = find_value(limit, facts);
    if (value.length || !facts->client)
        return XXH3_64bits_withSeed(value.data, value.length, ~seed);
    struct network host = network_of(facts->client);
    bool is_v4 = facts->client->any.sa_family == AF_INET;
    return XXH3_64bits_withSeed(host.bytes, is_v4 ? sizeof host.bytes : IPV6_CLIENT_BITS / 8, seed);
}

static struct counter_slot *find_slot(struct counter_slot set[WAYS], uint64_t client)
{
    struct counter_slot *soonest = set;
    for (struct counter_slot *slot = set; slot < set + WAYS; slot++) {
        if (slot->client == client)
            return slot;
        if (slot->due < soonest->due)
            soonest = slot;
    }
    *soonest = (struct counter_slot){.client = client};
    return soonest;
}

int64_t rate_table_take(struct rate_table *table, const struct rate_limit *limit,
                        const struct request_facts *facts, int64_t now)
{
    uint64_t client = identify(table, limit, facts);
    size_t set = client % SETS;
    int64_t worth = limit->period / limit->requests;
    pthread_mutex_lock(&table->locks[set % LOCKS]);
    struct counter_slot *slot = find_slot(table->sets[set], client);
    int64_t due = MAX(slot->due, now) + worth;
    int64_t wait = MAX(due - now - limit->burst * worth, 0);
    if (!wait)
        slot->due = due;
    pthread_mutex_unlock(&table->locks[set % LOCKS]);
    return wait;
}

static void give_back(struct rate_table *table, const struct rate_limit *limit,
                      const struct request_facts *facts)
{
    uint64_t client = identify(table, limit, facts);
    size_t set = client % SETS;
    pthread_mutex_lock(&table->locks[set % LOCKS]);
    find_slot(table->sets[set], client)->due -= limit->period / limit->requests;
    pthread_mutex_unlock(&table->locks[set % LOCKS]);
}

int64_t rate_table_take_all(struct rate_table *table, const struct rate_limits *limits,
                            const struct request_facts *facts, int64_t now)
{
    for (size_t i = 0; i < limits->count; i++) {
        int64_t wait = rate_table_take(table, &limits->items[i], facts, now);
        for (size_t j = 0; wait && j < i; j++)
            give_back(table, &limits->items[j], facts);
        if (wait)
            return wait;
    }
    return 0;
}
