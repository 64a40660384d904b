#include "surrogated/sites/site_counters.h"

#include <pthread.h>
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

/* A loop wakes an account before it adds to it, and may be held up between the two. */
#define RECENT_FOR (5 * SECOND)

/* Two cache lines, so that no two loops write to one wherever the block starts. */
struct loop_totals {
    struct tallies tallies;
    char apart[64];
};

struct account {
    struct list_link link;
    struct table_link by_site;
    char *site;
    atomic_bool is_woken; /* it is on the stack, or about to be */
    struct account *below;
    struct site_counters *owner;
    struct list_link in_recent;
    int64_t recent_until;
    char apart[64];
    struct loop_totals loops[];
};

struct site_counters {
    size_t loop_count;
    struct account *_Atomic woken; /* a stack of those used since site_counters_visit_recent */
    struct list recent;            /* that function's own */
    pthread_mutex_t lock;          /* guards the rest */
    struct list accounts;          /* the oldest first */
    struct table by_site;
    double recent_bytes;
    double recent_time;
};

static struct account *account_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct account, link);
}

struct site_counters *site_counters_create(size_t loop_count)
{
    struct site_counters *site_counters = memory_zeroed(1, sizeof *site_counters);
    site_counters->loop_count = loop_count;
    pthread_mutex_init(&site_counters->lock, NULL);
    return site_counters;
}

void site_counters_free(struct site_counters *site_counters)
{
    table_free(&site_counters->by_site, NULL);
    list_each (link, &site_counters->accounts) {
        free(account_of(link)->site);
        free(account_of(link));
    }
    pthread_mutex_destroy(&site_counters->lock);
    free(site_counters);
}

static struct account *find_account(const struct site_counters *site_counters, const char *site,
                                    uint64_t hash)
{
    for (struct table_link *link = table_find(&site_counters->by_site, hash); link;
         link = table_find_next(link)) {
        struct account *account = CONTAINER_OF(link, struct account, by_site);
        if (strcmp(account->site, site) == 0)
            return account;
    }
    return NULL;
}

struct account *site_counters_account(struct site_counters *site_counters, const char *site)
{
    uint64_t hash = XXH3_64bits(site, strlen(site));
    pthread_mutex_lock(&site_counters->lock);
    struct account *account = find_account(site_counters, site, hash);
    if (!account) {
        account =
            memory_zeroed(1, sizeof *account + site_counters->loop_count * sizeof *account->loops);
        account->site = memory_copy_text(site);
        account->owner = site_counters;
        list_append(&site_counters->accounts, &account->link);
        table_insert(&site_counters->by_site, &account->by_site, hash);
    }
    pthread_mutex_unlock(&site_counters->lock);
    return account;
}

const char *account_site(const struct account *account)
{
    return account->site;
}

static void wake(struct account *account)
{
    if (atomic_exchange(&account->is_woken, true))
        return;
    struct account *top = account->owner->woken;
    do
        account->below = top;
    while (!atomic_compare_exchange_weak(&account->owner->woken, &top, account));
}

struct tallies *account_tallies(struct account *account)
{
    if (!atomic_load_explicit(&account->is_woken, memory_order_relaxed))
        wake(account);
    return &account->loops[loop_index()].tallies;
}

static void visit_account(const struct account *account, site_counters_visitor *visit,
                          void *context)
{
    int64_t totals[COUNTER_COUNT] = {0};
    for (size_t loop = 0; loop < account->owner->loop_count; loop++)
        for (int counter = 0; counter < COUNTER_COUNT; counter++)
            totals[counter] += account->loops[loop].tallies.counters[counter];
    visit(context, account->site, totals);
}

void site_counters_visit(struct site_counters *site_counters, site_counters_visitor *visit,
                         void *context)
{
    pthread_mutex_lock(&site_counters->lock);
    list_each (link, &site_counters->accounts)
        visit_account(account_of(link), visit, context);
    pthread_mutex_unlock(&site_counters->lock);
}

void site_counters_visit_recent(struct site_counters *site_counters, site_counters_visitor *visit,
                                void *context)
{
    int64_t now = clock_steady();
    for (struct account *next = atomic_exchange(&site_counters->woken, NULL); next;) {
        struct account *account = next;
        next = account->below;
        account->is_woken = false;
        account->recent_until = now + RECENT_FOR;
        if (!list_has(&site_counters->recent, &account->in_recent))
            list_append(&site_counters->recent, &account->in_recent);
    }
    list_each (link, &site_counters->recent) {
        const struct account *account = CONTAINER_OF(link, struct account, in_recent);
        visit_account(account, visit, context);
        if (now > account->recent_until)
            list_remove(&site_counters->recent, link);
    }
}

void site_counters_note_transfer(struct site_counters *site_counters, int64_t bytes,
                                 int64_t duration)
{
    if (bytes < SMALLEST_SAMPLE || duration <= 0)
        return;
    pthread_mutex_lock(&site_counters->lock);
    site_counters->recent_bytes += SAMPLE_WEIGHT * ((double)bytes - site_counters->recent_bytes);
    site_counters->recent_time += SAMPLE_WEIGHT * ((double)duration - site_counters->recent_time);
    pthread_mutex_unlock(&site_counters->lock);
}

int64_t site_counters_bandwidth(struct site_counters *site_counters)
{
    pthread_mutex_lock(&site_counters->lock);
    double rate = site_counters->recent_time > 0
                      ? site_counters->recent_bytes / site_counters->recent_time
                      : 0;
    pthread_mutex_unlock(&site_counters->lock);
    return (int64_t)(rate * 8 * SECOND);
}
