#include "surrogated/sites/origin_limiter.h"

#include <pthread.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/site/site.h"

#define TIME_OUT_OF_FAVOUR (10 * SECOND)

struct gate {
    _Atomic int64_t avoided_until[SITE_MAX_ORIGINS];
    pthread_mutex_t lock; /* guards the rest */
    int64_t inside;
    int64_t limit;
    struct list waiters;
};

struct gate *gate_create(void)
{
    struct gate *gate = memory_zeroed(1, sizeof *gate);
    pthread_mutex_init(&gate->lock, NULL);
    return gate;
}

void gate_free(struct gate *gate)
{
    pthread_mutex_destroy(&gate->lock);
    free(gate);
}

static void admit_waiters(struct gate *gate, const struct gate_pass *caller)
{
    while (gate->inside < gate->limit && gate->waiters.first) {
        struct gate_pass *pass =
            CONTAINER_OF(list_shift(&gate->waiters), struct gate_pass, waiter.link);
        pass->is_admitted = true;
        gate->inside++;
        if (pass != caller)
            task_post(pass->waiter.task);
    }
}

bool gate_enter(struct gate *gate, struct gate_pass *pass, int64_t limit, struct task *wake)
{
    pthread_mutex_lock(&gate->lock);
    if (!pass->has_asked) {
        gate->limit = limit;
        waiter_enlist(&pass->waiter, &gate->waiters, wake);
        admit_waiters(gate, pass);
    }
    pass->has_asked = true;
    bool is_admitted = pass->is_admitted;
    pthread_mutex_unlock(&gate->lock);
    return is_admitted;
}

void gate_leave(struct gate *gate, struct gate_pass *pass)
{
    if (!pass->has_asked)
        return;
    pthread_mutex_lock(&gate->lock);
    list_remove(&gate->waiters, &pass->waiter.link);
    gate->inside -= pass->is_admitted;
    admit_waiters(gate, NULL);
    pthread_mutex_unlock(&gate->lock);
    *pass = (struct gate_pass){0};
}

size_t gate_first_origin(struct gate *gate, size_t count)
{
    for (size_t i = 0; count > 1 && i < count; i++)
        if (gate->avoided_until[i] <= clock_steady())
            return i;
    return 0;
}

void gate_note_failure(struct gate *gate, size_t origin)
{
    gate->avoided_until[origin] = clock_steady() + TIME_OUT_OF_FAVOUR;
}
