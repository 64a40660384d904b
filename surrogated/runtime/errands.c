#include "surrogated/runtime/errands.h"

#include <pthread.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/memory.h"

struct errands {
    struct pool *pool;
    bool is_watched;
    atomic_bool are_given_up; /* these two change under the lock */
    atomic_bool are_stalled;

    pthread_mutex_t lock; /* guards the list, and the flags of each errand */
    pthread_cond_t one_ended;
    struct list unreturned; /* oldest first */
};

struct errands *errands_start(const char *name, size_t threads, bool is_watched)
{
    struct errands *errands = memory_zeroed(1, sizeof *errands);
    errands->pool = pool_start(name, threads);
    errands->is_watched = is_watched;
    pthread_mutex_init(&errands->lock, NULL);
    pthread_cond_init(&errands->one_ended, NULL);
    return errands;
}

void errands_stop(struct errands *errands)
{
    pool_stop(errands->pool);
    pthread_cond_destroy(&errands->one_ended);
    pthread_mutex_destroy(&errands->lock);
    free(errands);
}

struct pool *errands_pool(const struct errands *errands)
{
    return errands->pool;
}

void errand_release(struct errand *errand)
{
    if (references_drop(&errand->references))
        errand->destroy(errand);
}

static void come_back(struct task *task)
{
    struct errand *errand = CONTAINER_OF(task, struct errand, job.back);
    loop_expect_jobs(-1);
    errand->done(errand);
    errand_release(errand);
}

/* With the lock held. False if it has ended before. Otherwise `announce` must follow. */
static bool end(struct errand *errand, bool has_run)
{
    if (errand->has_ended)
        return false;
    errand->has_ended = true;
    errand->has_run = has_run;
    if (errand->is_awaited)
        pthread_cond_broadcast(&errand->errands->one_ended);
    return true;
}

static void announce(struct errand *errand)
{
    if (errand->ended)
        errand->ended(errand);
    if (errand->done)
        task_post(&errand->job.back);
    else
        errand_release(errand);
}

static void run_errand(struct job *job)
{
    struct errand *errand = CONTAINER_OF(job, struct errand, job);
    struct errands *errands = errand->errands;
    pthread_mutex_lock(&errands->lock);
    errand->has_begun = true;
    bool begins = !errand->has_ended;
    pthread_mutex_unlock(&errands->lock);
    if (begins) {
        pulse_take(errands->is_watched ? &errand->pulse : NULL);
        errand->run(errand);
        pulse_take(NULL);
    }
    pthread_mutex_lock(&errands->lock);
    list_remove(&errands->unreturned, &errand->link);
    bool ends = end(errand, true);
    pthread_mutex_unlock(&errands->lock);
    if (ends)
        announce(errand);
    errand_release(errand);
}

static bool is_refused(const struct errands *errands, const struct errand *errand)
{
    return errands->are_given_up || (errands->are_stalled && !errand->is_patient);
}

/* The job is queued under the lock, so that pool_drain after errands_give_up misses none. */
bool errands_submit(struct errands *errands, struct errand *errand)
{
    errand->errands = errands;
    errand->job.run = run_errand;
    errand->submitted = loop_time();
    pthread_mutex_lock(&errands->lock);
    bool is_taken = !is_refused(errands, errand);
    errand->has_ended = !is_taken;
    if (is_taken && errand->done) {
        task_init(&errand->job.back, come_back);
        loop_expect_jobs(+1);
    }
    if (is_taken) {
        references_add(&errand->references); /* for the job */
        references_add(&errand->references); /* and for its end */
        list_append(&errands->unreturned, &errand->link);
        pool_submit(errands->pool, &errand->job);
    }
    pthread_mutex_unlock(&errands->lock);
    return is_taken;
}

void errands_begin(struct errands *errands, struct errand *errand)
{
    if (errands->is_watched) {
        errand->is_awaited = true;
        errands_submit(errands, errand);
        return;
    }
    errand->errands = errands;
    errand->run(errand);
    errand->has_ended = errand->has_run = true;
}

bool errand_await(struct errand *errand)
{
    struct errands *errands = errand->errands;
    pthread_mutex_lock(&errands->lock);
    while (!errand->has_ended)
        pthread_cond_wait(&errands->one_ended, &errands->lock);
    pthread_mutex_unlock(&errands->lock);
    return errand->has_run;
}

static void refuse(struct errands *errands, atomic_bool *reason)
{
    struct list ended = {0};
    pthread_mutex_lock(&errands->lock);
    *reason = true;
    list_each (link, &errands->unreturned) {
        struct errand *errand = CONTAINER_OF(link, struct errand, link);
        if (is_refused(errands, errand) && end(errand, false))
            list_append(&ended, &errand->among_given_up);
    }
    pthread_mutex_unlock(&errands->lock);
    for (struct list_link *link; (link = list_shift(&ended));)
        announce(CONTAINER_OF(link, struct errand, among_given_up));
}

void errands_give_up(struct errands *errands)
{
    refuse(errands, &errands->are_given_up);
}

void errands_resume(struct errands *errands)
{
    pthread_mutex_lock(&errands->lock);
    errands->are_given_up = false;
    errands->are_stalled = false;
    pthread_mutex_unlock(&errands->lock);
}

bool errands_are_given_up(const struct errands *errands)
{
    return errands->are_given_up;
}

void errands_stall(struct errands *errands)
{
    refuse(errands, &errands->are_stalled);
}

void errands_end_stall(struct errands *errands)
{
    pthread_mutex_lock(&errands->lock);
    errands->are_stalled = false;
    pthread_mutex_unlock(&errands->lock);
}

bool errands_are_refused(const struct errands *errands)
{
    return errands->are_given_up || errands->are_stalled;
}

struct errands_delay errands_delay(struct errands *errands)
{
    struct errands_delay delay = {INT64_MAX, INT64_MAX};
    pthread_mutex_lock(&errands->lock);
    list_each (link, &errands->unreturned) {
        const struct errand *errand = CONTAINER_OF(link, struct errand, link);
        if (!errand->has_begun) {
            delay.queued_since = errand->submitted;
            break;
        }
        delay.busy_since = MIN(delay.busy_since, pulse_busy_since(&errand->pulse));
    }
    pthread_mutex_unlock(&errands->lock);
    return delay;
}
