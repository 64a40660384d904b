#include "surrogated/runtime/loop.h"

#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "surrogated/runtime/thread.h"

struct loop {
    struct event_base *base;
    pthread_t thread;
    size_t index;
    int jobs;
    bool stopping;
    int64_t time; /* of this turn; 0 until it is asked for */

    int doorbell; /* an eventfd, for posts from other threads */
    struct event *on_doorbell;

    pthread_mutex_t lock; /* guards the rest */
    struct list mailbox;
    size_t queued;
    atomic_bool announced; /* run_tasks is sure to run again; the loop reads it without the lock */
};

static _Thread_local struct loop *current;

static struct task *take_task(struct loop *loop)
{
    pthread_mutex_lock(&loop->lock);
    struct list_link *link = list_shift(&loop->mailbox);
    loop->queued -= link != NULL;
    pthread_mutex_unlock(&loop->lock);
    return link ? CONTAINER_OF(link, struct task, link) : NULL;
}

/* Tasks posted meanwhile wait for the next turn, so that they cannot starve the sockets. */
static void run_tasks(struct loop *loop)
{
    pthread_mutex_lock(&loop->lock);
    size_t count = loop->queued;
    atomic_store_explicit(&loop->announced, false, memory_order_relaxed);
    pthread_mutex_unlock(&loop->lock);
    for (struct task *task; count-- && (task = take_task(loop));)
        task->run(task);
}

static void answer_doorbell(int fd, short what, void *argument)
{
    (void)what, (void)argument;
    eventfd_read(fd, &(eventfd_t){0});
}

/* A turn: the events that are ready, and then the tasks, which those may have posted. */
static void *run_loop(void *argument)
{
    struct loop *loop = current = argument;
    memory_keep_spares(true);
    while (!loop->stopping || loop->jobs > 0) {
        loop->time = 0;
        event_base_loop(loop->base, EVLOOP_ONCE | (loop->announced ? EVLOOP_NONBLOCK : 0));
        if (loop->announced)
            run_tasks(loop);
    }
    memory_keep_spares(false);
    return NULL;
}

static struct event *require_event(struct event *event)
{
    if (!event) {
        log_error("out of memory");
        abort();
    }
    return event;
}

/*
 * Gathering the changes to epoll saves calls, and is safe since no shared socket is closed. A late
 * removal may name a descriptor that another thread has opened since. The kernel refuses that, but
 * ThreadSanitizer calls it a race, so there each change is made at once.
 */
static struct event_base *create_base(void)
{
    struct event_config *config = event_config_new();
    if (!config)
        return NULL;
#ifndef __SANITIZE_THREAD__
    event_config_set_flag(config, EVENT_BASE_FLAG_EPOLL_USE_CHANGELIST);
#endif
    struct event_base *base = event_base_new_with_config(config);
    event_config_free(config);
    return base;
}

struct loop *loop_start(const char *name, size_t index)
{
    struct loop *loop = memory_zeroed(1, sizeof *loop);
    loop->index = index;
    loop->doorbell = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    loop->base = loop->doorbell < 0 ? NULL : create_base();
    if (!loop->base)
        thread_give_up(name, errno);
    pthread_mutex_init(&loop->lock, NULL);
    loop->on_doorbell = require_event(
        event_new(loop->base, loop->doorbell, EV_READ | EV_PERSIST, answer_doorbell, NULL));
    event_add(loop->on_doorbell, NULL);
    loop->thread = thread_start(name, run_loop, loop);
    return loop;
}

struct call {
    struct task task;
    void (*function)(void *argument);
    void *argument;
    sem_t done;
};

static void run_call(struct task *task)
{
    struct call *call = CONTAINER_OF(task, struct call, task);
    call->function(call->argument);
    sem_post(&call->done);
}

void loop_call(struct loop *loop, void (*function)(void *argument), void *argument)
{
    assert(loop != current);
    struct call call = {
        .task = {.loop = loop, .run = run_call}, .function = function, .argument = argument};
    sem_init(&call.done, 0, 0);
    task_post(&call.task);
    while (sem_wait(&call.done) != 0)
        continue;
    sem_destroy(&call.done);
}

static void do_nothing(void *argument)
{
    (void)argument;
}

void loop_probe(struct loop *loop)
{
    loop_call(loop, do_nothing, NULL);
}

static void begin_stopping(void *argument)
{
    struct loop *loop = argument;
    loop->stopping = true;
}

void loop_stop(struct loop *loop)
{
    loop_call(loop, begin_stopping, loop);
    pthread_join(loop->thread, NULL);
    event_free(loop->on_doorbell);
    event_base_free(loop->base);
    close(loop->doorbell);
    pthread_mutex_destroy(&loop->lock);
    free(loop);
}

size_t loop_index(void)
{
    return current->index;
}

int64_t loop_time(void)
{
    if (!current)
        return clock_steady();
    if (!current->time)
        current->time = clock_steady();
    return current->time;
}

struct event *loop_event(int fd, short what, event_callback_fn callback, void *argument)
{
    return require_event(event_new(current->base, fd, what, callback, argument));
}

struct event *loop_every(int64_t interval, event_callback_fn callback, void *argument)
{
    struct event *timer = loop_event(-1, EV_PERSIST, callback, argument);
    loop_schedule(timer, interval);
    return timer;
}

void loop_schedule(struct event *timer, int64_t delay)
{
    delay = delay < 0 ? 0 : delay;
    event_add(timer, &(struct timeval){delay / SECOND, delay % SECOND});
}

void loop_expect_jobs(int change)
{
    current->jobs += change;
}

void task_init(struct task *task, void (*run)(struct task *task))
{
    *task = (struct task){.loop = current, .run = run};
}

void task_post(struct task *task)
{
    struct loop *loop = task->loop;
    pthread_mutex_lock(&loop->lock);
    if (!list_has(&loop->mailbox, &task->link)) {
        list_append(&loop->mailbox, &task->link);
        loop->queued++;
    }
    /* Under the lock, since the task may be the last before the loop is freed. */
    if (!loop->announced) {
        atomic_store_explicit(&loop->announced, true, memory_order_release);
        if (loop != current)
            eventfd_write(loop->doorbell, 1);
    }
    pthread_mutex_unlock(&loop->lock);
}

void task_cancel(struct task *task)
{
    struct loop *loop = task->loop;
    assert(loop == current);
    pthread_mutex_lock(&loop->lock);
    loop->queued -= list_has(&loop->mailbox, &task->link);
    list_remove(&loop->mailbox, &task->link);
    pthread_mutex_unlock(&loop->lock);
}

void waiter_enlist(struct waiter *waiter, struct list *waiters, struct task *task)
{
    waiter->task = task;
    if (!list_has(waiters, &waiter->link))
        list_append(waiters, &waiter->link);
}

void waiters_wake(struct list *waiters)
{
    for (struct list_link *link; (link = list_shift(waiters));)
        task_post(CONTAINER_OF(link, struct waiter, link)->task);
}
