#include "surrogated/sites/origin_limiter.h"

#include <pthread.h>
#include <stdlib.h>

#include "common/base/memory.h"

struct origin_limiter {
    pthread_mutex_t lock; /* guards the rest */
    int64_t inside;
    int64_t limit;
    struct list waiters;
};

struct origin_limiter *origin_limiter_create(void)
{
    struct origin_limiter *limiter = memory_zeroed(1, sizeof *limiter);
    pthread_mutex_init(&limiter->lock, NULL);
    return limiter;
}

void origin_limiter_free(struct origin_limiter *limiter)
{
    pthread_mutex_destroy(&limiter->lock);
    free(limiter);
}

static void admit_waiters(struct origin_limiter *limiter, const struct origin_permit *caller)
{
    while (limiter->inside < limiter->limit && limiter->waiters.first) {
        struct origin_permit *pass =
            CONTAINER_OF(list_shift(&limiter->waiters), struct origin_permit, waiter.link);
        pass->is_admitted = true;
        limiter->inside++;
        if (pass != caller)
            task_post(pass->waiter.task);
    }
}

bool origin_limiter_enter(struct origin_limiter *limiter, struct origin_permit *pass, int64_t limit,
                          struct task *wake)
{
    pthread_mutex_lock(&limiter->lock);
    if (!pass->has_asked) {
        limiter->limit = limit;
        waiter_enlist(&pass->waiter, &limiter->waiters, wake);
        admit_waiters(limiter, pass);
    }
    pass->has_asked = true;
    bool is_admitted = pass->is_admitted;
    pthread_mutex_unlock(&limiter->lock);
    return is_admitted;
}

void origin_limiter_leave(struct origin_limiter *limiter, struct origin_permit *pass)
{
    if (!pass->has_asked)
        return;
    pthread_mutex_lock(&limiter->lock);
    list_remove(&limiter->waiters, &pass->waiter.link);
    limiter->inside -= pass->is_admitted;
    admit_waiters(limiter, NULL);
    pthread_mutex_unlock(&limiter->lock);
    *pass = (struct origin_permit){0};
}
