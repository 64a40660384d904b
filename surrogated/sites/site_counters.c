#include "surrogated/sites/site_counters.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/table.h"
#include "common/base/units.h"
#include "surrogated/runtime/loop.h"

/* Below this, a transfer ends before TCP has found the path's speed. */
#define SMALLEST_SAMPLE (256 * KIB)
#define SAMPLE_WEIGHT 0.125

/* Two cache lines, so that no two loops write to one wherever the block starts. */
struct loop_totals {
    _Atomic int64_t counters[COUNTER_COUNT];
    char apart[64];
};

struct account {
    struct list_link link;
    struct table_link by_site;
    char *site;
    struct loop_totals loops[];
};

struct ledger {
    size_t loop_count;
    pthread_mutex_t lock; /* guards the rest */
    struct list accounts; /* the oldest first */
    struct table by_site;
    double recent_bytes;
    double recent_time;
};

static struct account *account_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct account, link);
}

struct ledger *ledger_create(size_t loop_count)
{
    struct ledger *ledger = memory_zeroed(1, sizeof *ledger);
    ledger->loop_count = loop_count;
    pthread_mutex_init(&ledger->lock, NULL);
    return ledger;
}

void ledger_free(struct ledger *ledger)
{
    table_free(&ledger->by_site, NULL);
    list_each (link, &ledger->accounts) {
        free(account_of(link)->site);
        free(account_of(link));
    }
    pthread_mutex_destroy(&ledger->lock);
    free(ledger);
}

static struct account *find_account(const struct ledger *ledger, const char *site, uint64_t hash)
{
    for (struct table_link *link = table_find(&ledger->by_site, hash); link;
         link = table_find_next(link)) {
        struct account *account = CONTAINER_OF(link, struct account, by_site);
        if (strcmp(account->site, site) == 0)
            return account;
    }
    return NULL;
}

struct account *ledger_account(struct ledger *ledger, const char *site)
{
    uint64_t hash = XXH3_64bits(site, strlen(site));
    pthread_mutex_lock(&ledger->lock);
    struct account *account = find_account(ledger, site, hash);
    if (!account) {
        account = memory_zeroed(1, sizeof *account + ledger->loop_count * sizeof *account->loops);
        account->site = memory_copy_text(site);
        list_append(&ledger->accounts, &account->link);
        table_insert(&ledger->by_site, &account->by_site, hash);
    }
    pthread_mutex_unlock(&ledger->lock);
    return account;
}

/* With one writer, a load and a store do, and cost less than an atomic addition. */
void account_add(struct account *account, enum counter counter, int64_t amount)
{
    _Atomic int64_t *total = &account->loops[loop_index()].counters[counter];
    atomic_store_explicit(total, atomic_load_explicit(total, memory_order_relaxed) + amount,
                          memory_order_relaxed);
}

void ledger_visit(struct ledger *ledger, ledger_visitor *visit, void *context)
{
    pthread_mutex_lock(&ledger->lock);
    list_each (link, &ledger->accounts) {
        const struct account *account = account_of(link);
        int64_t totals[COUNTER_COUNT] = {0};
        for (size_t loop = 0; loop < ledger->loop_count; loop++)
            for (int counter = 0; counter < COUNTER_COUNT; counter++)
                totals[counter] += account->loops[loop].counters[counter];
        visit(context, account->site, totals);
    }
    pthread_mutex_unlock(&ledger->lock);
}

void ledger_note_transfer(struct ledger *ledger, int64_t bytes, int64_t duration)
{
    if (bytes < SMALLEST_SAMPLE || duration <= 0)
        return;
    pthread_mutex_lock(&ledger->lock);
    ledger->recent_bytes += SAMPLE_WEIGHT * ((double)bytes - ledger->recent_bytes);
    ledger->recent_time += SAMPLE_WEIGHT * ((double)duration - ledger->recent_time);
    pthread_mutex_unlock(&ledger->lock);
}

int64_t ledger_bandwidth(struct ledger *ledger)
{
    pthread_mutex_lock(&ledger->lock);
    double rate = ledger->recent_time > 0 ? ledger->recent_bytes / ledger->recent_time : 0;
    pthread_mutex_unlock(&ledger->lock);
    return (int64_t)(rate * 8 * SECOND);
}
