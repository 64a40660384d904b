#include "controller/core/write_queue.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"

/* A transaction takes no more writes after this long, so that a purge gets its turn. */
#define LONGEST_TURN (25 * MILLISECOND)

/* After so many lone writes have failed in a row, the fault is the database's and not theirs. */
enum {
    MOST_LONE_FAILURES = 3
};

struct write_queue {
    struct fleet *fleet;
    const struct write_kind *kind;
    pthread_t thread;
    pthread_mutex_t lock; /* guards the rest, and each write's `is_done` */
    pthread_cond_t added;
    struct list waiting;
    bool is_closing;
};

static struct queued_write *write_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct queued_write, link);
}

/* `error` is NULL if they are committed. */
static void conclude(struct write_queue *queue, struct list *writes, const struct error *error)
{
    pthread_mutex_lock(&queue->lock);
    for (struct list_link *link; (link = list_shift(writes));) {
        struct queued_write *write = write_of(link);
        write->is_done = true;
        write->is_committed = !error;
        if (error)
            write->error = *error;
        waiter_wake(write->waiter);
    }
    pthread_mutex_unlock(&queue->lock);
}

/* Moves the first of `waiting`, and as many more as there is time for, to `written`. */
static bool write_some(struct write_queue *queue, struct list *waiting, struct list *written,
                       int64_t time, struct error *error)
{
    struct transaction *transaction = db_write(queue->fleet->db, SURVIVES_KILL);
    int64_t deadline = clock_steady() + time;
    do {
        list_append(written, list_shift(waiting));
        queue->kind->apply(queue->fleet, transaction, write_of(written->last));
    } while (waiting->first && clock_steady() < deadline);
    return queue->kind->commit(queue->fleet, transaction, written, error);
}

/* So that a write which the database refuses does not take the others with it. */
static void write_singly(struct write_queue *queue, struct list *writes, struct error *error)
{
    for (int failures = 0; writes->first && failures < MOST_LONE_FAILURES;) {
        struct list one = {0};
        bool is_committed = write_some(queue, writes, &one, 0, error);
        failures = is_committed ? 0 : failures + 1;
        conclude(queue, &one, is_committed ? NULL : error);
    }
}

static void write_all(struct write_queue *queue, struct list *waiting)
{
    while (waiting->first) {
        struct list written = {0};
        struct error error;
        bool is_committed = write_some(queue, waiting, &written, LONGEST_TURN, &error);
        if (!is_committed && written.first != written.last)
            write_singly(queue, &written, &error);
        conclude(queue, &written, is_committed ? NULL : &error);
    }
}

/* Empty once the queue is closing. */
static struct list take_waiting(struct write_queue *queue)
{
    pthread_mutex_lock(&queue->lock);
    while (!queue->waiting.first && !queue->is_closing)
        pthread_cond_wait(&queue->added, &queue->lock);
    struct list waiting = queue->waiting;
    queue->waiting = (struct list){0};
    pthread_mutex_unlock(&queue->lock);
    return waiting;
}

static int64_t spacing_of(const struct write_queue *queue)
{
    pthread_mutex_lock(&queue->fleet->lock);
    size_t surrogates = queue->fleet->presences.count;
    pthread_mutex_unlock(&queue->fleet->lock);
    return queue->kind->spacing * (int64_t)surrogates;
}

static void *run(void *context)
{
    struct write_queue *queue = context;
    if (queue->kind->is_urgent)
        db_mark_urgent();
    for (struct list waiting; (waiting = take_waiting(queue)).first;) {
        int64_t next = clock_steady() + spacing_of(queue);
        write_all(queue, &waiting);
        fleet_sleep(queue->fleet, next - clock_steady());
    }
    return NULL;
}

void write_queue_add(struct write_queue *queue, struct queued_write *write, struct waiter *waiter)
{
    *write = (struct queued_write){.waiter = waiter};
    pthread_mutex_lock(&queue->lock);
    list_append(&queue->waiting, &write->link);
    pthread_cond_signal(&queue->added);
    pthread_mutex_unlock(&queue->lock);
}

bool write_queue_await(struct write_queue *queue, struct queued_write *write)
{
    pthread_mutex_lock(&queue->lock);
    bool is_done = write->is_done;
    pthread_mutex_unlock(&queue->lock);
    if (!is_done)
        waiter_park(write->waiter, WAITER_NO_DEADLINE);
    return is_done;
}

static void release(struct write_queue *queue)
{
    pthread_cond_destroy(&queue->added);
    pthread_mutex_destroy(&queue->lock);
    free(queue);
}

struct write_queue *write_queue_open(struct fleet *fleet, const struct write_kind *kind,
                                     struct error *error)
{
    struct write_queue *queue = memory_allocate(sizeof *queue);
    *queue = (struct write_queue){fleet, .kind = kind};
    pthread_mutex_init(&queue->lock, NULL);
    pthread_cond_init(&queue->added, NULL);
    int cause = pthread_create(&queue->thread, NULL, run, queue);
    if (cause == 0)
        return queue;
    error_set(error, "cannot start a thread: %s", strerror(cause));
    release(queue);
    return NULL;
}

void write_queue_close(struct write_queue *queue)
{
    if (!queue)
        return;
    pthread_mutex_lock(&queue->lock);
    queue->is_closing = true;
    pthread_cond_signal(&queue->added);
    pthread_mutex_unlock(&queue->lock);
    pthread_join(queue->thread, NULL);
    release(queue);
}
