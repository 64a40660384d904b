#include "surrogated/cache/holdings.h"

#include <pthread.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/memory.h"

/* A follower that has missed more changes than there are objects is better off with a snapshot. */
enum {
    BYTES_A_CHANGE = 4096,
    LEAST_REMEMBERED = 4096,
    MOST_REMEMBERED = 65536
};

struct holdings {
    pthread_mutex_t lock;
    struct holdings_cursor end;
    struct list waiters;
    size_t size;
    struct holding_change ring[];
};

struct holdings *holdings_create(int64_t capacity)
{
    size_t size = (size_t)MAX(LEAST_REMEMBERED, MIN(capacity / BYTES_A_CHANGE, MOST_REMEMBERED));
    struct holdings *holdings = memory_resident(sizeof *holdings + size * sizeof *holdings->ring);
    holdings->size = size;
    pthread_mutex_init(&holdings->lock, NULL);
    holdings->end.epoch = (uint64_t)clock_wall() | 1;
    return holdings;
}

void holdings_free(struct holdings *holdings)
{
    pthread_mutex_destroy(&holdings->lock);
    free(holdings);
}

void holdings_record(struct holdings *holdings, uint64_t hash, uint8_t size_class)
{
    pthread_mutex_lock(&holdings->lock);
    holdings->ring[holdings->end.next++ % holdings->size] =
        (struct holding_change){hash, size_class};
    waiters_wake(&holdings->waiters);
    pthread_mutex_unlock(&holdings->lock);
}

struct holdings_cursor holdings_now(struct holdings *holdings)
{
    pthread_mutex_lock(&holdings->lock);
    struct holdings_cursor end = holdings->end;
    pthread_mutex_unlock(&holdings->lock);
    return end;
}

enum holdings_answer holdings_read(struct holdings *holdings, struct holdings_cursor *cursor,
                                   struct buffer *changes, struct waiter *waiter, struct task *wake)
{
    pthread_mutex_lock(&holdings->lock);
    struct holdings_cursor end = holdings->end;
    enum holdings_answer answer = HOLDINGS_CHANGED;
    if (cursor->epoch != end.epoch || cursor->next > end.next ||
        end.next - cursor->next > holdings->size) {
        answer = HOLDINGS_LOST;
    } else if (cursor->next == end.next) {
        answer = HOLDINGS_UNCHANGED;
        waiter_enlist(waiter, &holdings->waiters, wake);
    } else {
        for (; cursor->next < end.next; cursor->next++)
            buffer_append(changes, &holdings->ring[cursor->next % holdings->size],
                          sizeof(struct holding_change));
    }
    pthread_mutex_unlock(&holdings->lock);
    return answer;
}

void holdings_stop_waiting(struct holdings *holdings, struct waiter *waiter)
{
    pthread_mutex_lock(&holdings->lock);
    list_remove(&holdings->waiters, &waiter->link);
    pthread_mutex_unlock(&holdings->lock);
}
