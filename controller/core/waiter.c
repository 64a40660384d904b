#include "controller/core/waiter.h"

#include "common/base/memory.h"

enum stage {
    RUNNING, /* or about to; also before the first run and after the last */
    RUNNING_AND_WOKEN,
    PARKED
};

void waiter_park(struct waiter *waiter, int64_t deadline)
{
    waiter->deadline = deadline;
    waiter->wants_to_park = true;
}

void waiter_wake(struct waiter *waiter)
{
    if (atomic_exchange(&waiter->stage, RUNNING_AND_WOKEN) == PARKED)
        waiter->schedule(waiter);
}

void waiters_wake(const struct list *waiters)
{
    list_each (link, waiters)
        waiter_wake(CONTAINER_OF(link, struct waiter, link));
}

bool waiter_run(struct waiter *waiter, void (*run)(struct waiter *waiter))
{
    do {
        atomic_exchange(&waiter->stage, RUNNING);
        waiter->wants_to_park = false;
        run(waiter);
        if (!waiter->wants_to_park)
            return true;
    } while (!atomic_compare_exchange_strong(&waiter->stage, &(int){RUNNING}, PARKED));
    return false;
}

void waiter_wake_if_due(struct waiter *waiter, int64_t now)
{
    if (waiter->stage != PARKED)
        return;
    int64_t deadline = waiter->deadline;
    if (deadline != WAITER_NO_DEADLINE && (now >= deadline || waiter->is_abandoned))
        waiter_wake(waiter);
}
