#include "surrogated/runtime/pool.h"

#include <pthread.h>
#include <stdlib.h>

#include "common/base/memory.h"
#include "surrogated/runtime/thread.h"

struct pool {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    pthread_cond_t drained;
    struct list jobs;
    size_t unfinished;
    bool stopping;
    size_t thread_count;
    pthread_t threads[];
};

static struct job *next_job(struct pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    while (!pool->jobs.first && !pool->stopping)
        pthread_cond_wait(&pool->changed, &pool->lock);
    struct list_link *link = list_shift(&pool->jobs);
    pthread_mutex_unlock(&pool->lock);
    return link ? CONTAINER_OF(link, struct job, link) : NULL;
}

static void count_finished(struct pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    if (--pool->unfinished == 0)
        pthread_cond_broadcast(&pool->drained);
    pthread_mutex_unlock(&pool->lock);
}

static void *work(void *pool)
{
    for (struct job *job; (job = next_job(pool));) {
        bool goes_back = job->done != NULL;
        job->run(job);
        if (goes_back)
            task_post(&job->back);
        count_finished(pool);
    }
    return NULL;
}

struct pool *pool_start(const char *name, size_t threads)
{
    struct pool *pool = memory_zeroed(1, sizeof *pool + threads * sizeof(pthread_t));
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->changed, NULL);
    pthread_cond_init(&pool->drained, NULL);
    for (; pool->thread_count < threads; pool->thread_count++)
        pool->threads[pool->thread_count] = thread_start(name, work, pool);
    return pool;
}

static void come_back(struct task *task)
{
    struct job *job = CONTAINER_OF(task, struct job, back);
    loop_expect_jobs(-1);
    job->done(job);
}

void pool_submit(struct pool *pool, struct job *job)
{
    if (job->done) {
        task_init(&job->back, come_back);
        loop_expect_jobs(+1);
    }
    pthread_mutex_lock(&pool->lock);
    list_append(&pool->jobs, &job->link);
    pool->unfinished++;
    pthread_cond_signal(&pool->changed);
    pthread_mutex_unlock(&pool->lock);
}

void pool_drain(struct pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    while (pool->unfinished)
        pthread_cond_wait(&pool->drained, &pool->lock);
    pthread_mutex_unlock(&pool->lock);
}

void pool_stop(struct pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    pool->stopping = true;
    pthread_cond_broadcast(&pool->changed);
    pthread_mutex_unlock(&pool->lock);
    for (size_t i = 0; i < pool->thread_count; i++)
        pthread_join(pool->threads[i], NULL);
    pthread_cond_destroy(&pool->changed);
    pthread_cond_destroy(&pool->drained);
    pthread_mutex_destroy(&pool->lock);
    free(pool);
}
