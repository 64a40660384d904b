#include "controller/api/server/lanes.h"

#include <stdio.h>
#include <stdlib.h>
#include <xxhash.h>

#include "common/base/log.h"
#include "common/base/memory.h"

enum {
    THREAD_STACK = 1024 * 1024,
    MOST_THREADS = 64,

    /* Each keeps its connection until it has run, also one that was shut down to make room. */
    MOST_JOBS_OF_TENANT = 128
};

static const struct lane_limits {
    size_t first_threads;
    size_t most_threads;
    size_t most_of_one_caller;
    bool is_urgent; /* see db_mark_urgent */
} limits[LANE_COUNT] = {
    [LANE_OPERATORS] = {1, MOST_THREADS, 32, false},
    [LANE_TENANTS] = {1, 32, 8, false},
    [LANE_PURGES] = {1, 8, 4, true},
    [LANE_ADMISSION] = {2, 2, 2, true},
    [LANE_JOINS] = {2, 2, 2, false},
    [LANE_REPORTS] = {2, 2, 2, true},
    [LANE_PURGE_POLLS] = {2, 2, 2, true},
    [LANE_STATE_POLLS] = {2, 2, 2, true},
    [LANE_DOWNLOADS] = {2, 2, 2, false},
    [LANE_RELAYS] = {1, 16, 16, true},
};

/* One caller's jobs in a lane. It lasts while it has any. */
struct share {
    struct table_link link;
    struct list_link turn; /* in `ready` while a job of it may start */
    char caller[FLEET_MAX_NAME + 1];
    struct list waiting;
    size_t running;
    size_t jobs; /* waiting or running */
};

struct pool {
    const struct lane_limits *limits;
    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t has_work;
    struct table shares;
    struct list ready;
    size_t wanted_threads; /* the jobs that run, or could */
    pthread_t threads[MOST_THREADS];
    size_t thread_count;
    bool is_closing;
};

struct lanes {
    struct pool pools[LANE_COUNT];
};

static struct share *share_of(struct pool *pool, const char *caller)
{
    uint64_t hash = XXH3_64bits(caller, strlen(caller));
    for (struct table_link *link = table_find(&pool->shares, hash); link;
         link = table_find_next(link))
        if (strcmp(CONTAINER_OF(link, struct share, link)->caller, caller) == 0)
            return CONTAINER_OF(link, struct share, link);
    struct share *share = memory_zeroed(1, sizeof *share);
    snprintf(share->caller, sizeof share->caller, "%s", caller);
    table_insert(&pool->shares, &share->link, hash);
    return share;
}

static void offer_turn(struct pool *pool, struct share *share)
{
    if (share->waiting.first && share->running < pool->limits->most_of_one_caller &&
        !list_has(&pool->ready, &share->turn))
        list_append(&pool->ready, &share->turn);
}

/* With the lock held, which it lets go of meanwhile. */
static void run_next(struct pool *pool)
{
    struct share *share = CONTAINER_OF(list_shift(&pool->ready), struct share, turn);
    struct lane_job *job = CONTAINER_OF(list_shift(&share->waiting), struct lane_job, link);
    share->running++;
    offer_turn(pool, share);
    pthread_mutex_unlock(&pool->lock);
    job->run(job);
    pthread_mutex_lock(&pool->lock);
    share->running--;
    pool->wanted_threads -= share->jobs-- <= pool->limits->most_of_one_caller;
    offer_turn(pool, share);
    if (share->jobs == 0) {
        table_remove(&pool->shares, &share->link);
        free(share);
    }
}

static void *work(void *context)
{
    struct pool *pool = context;
    if (pool->limits->is_urgent)
        db_mark_urgent();
    pthread_mutex_lock(&pool->lock);
    while (!pool->is_closing) {
        if (pool->ready.first)
            run_next(pool);
        else
            pthread_cond_wait(&pool->has_work, &pool->lock);
    }
    pthread_mutex_unlock(&pool->lock);
    return NULL;
}

static bool add_thread(struct pool *pool, struct error *error)
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, THREAD_STACK);
    int cause = pthread_create(&pool->threads[pool->thread_count], &attributes, work, pool);
    pthread_attr_destroy(&attributes);
    pool->thread_count += cause == 0;
    return cause == 0 || FAIL(error, "cannot start a thread: %s", strerror(cause));
}

bool lanes_add(struct lanes *lanes, enum lane lane, const char *caller, struct lane_job *job)
{
    struct pool *pool = &lanes->pools[lane];
    pthread_mutex_lock(&pool->lock);
    struct share *share = share_of(pool, caller);
    if (lane == LANE_TENANTS && share->jobs >= MOST_JOBS_OF_TENANT) {
        pthread_mutex_unlock(&pool->lock);
        return false;
    }
    list_append(&share->waiting, &job->link);
    pool->wanted_threads += ++share->jobs <= pool->limits->most_of_one_caller;
    offer_turn(pool, share);
    struct error error;
    bool is_short = pool->wanted_threads > pool->thread_count &&
                    pool->thread_count < pool->limits->most_threads && !add_thread(pool, &error);
    pthread_cond_signal(&pool->has_work);
    pthread_mutex_unlock(&pool->lock);
    if (is_short)
        log_recurring("a call must wait for another to end: %s", error.message);
    return true;
}

struct lanes *lanes_open(struct error *error)
{
    struct lanes *lanes = memory_zeroed(1, sizeof *lanes);
    bool is_started = true;
    for (size_t lane = 0; lane < LANE_COUNT; lane++) {
        struct pool *pool = &lanes->pools[lane];
        pool->limits = &limits[lane];
        pthread_mutex_init(&pool->lock, NULL);
        pthread_cond_init(&pool->has_work, NULL);
        while (is_started && pool->thread_count < pool->limits->first_threads)
            is_started = add_thread(pool, error);
    }
    if (is_started)
        return lanes;
    lanes_close(lanes);
    return NULL;
}

static void end_threads(struct pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    pool->is_closing = true;
    pthread_cond_broadcast(&pool->has_work);
    size_t count = pool->thread_count;
    pthread_mutex_unlock(&pool->lock);
    for (size_t i = 0; i < count; i++)
        pthread_join(pool->threads[i], NULL);
}

/* A job may still be on its way out of lanes_add for another lane, so all threads end first. */
void lanes_close(struct lanes *lanes)
{
    if (!lanes)
        return;
    for (size_t lane = 0; lane < LANE_COUNT; lane++)
        end_threads(&lanes->pools[lane]);
    for (struct pool *pool = lanes->pools; pool < lanes->pools + LANE_COUNT; pool++) {
        table_free(&pool->shares, NULL);
        pthread_cond_destroy(&pool->has_work);
        pthread_mutex_destroy(&pool->lock);
    }
    free(lanes);
}
