/*
 * A thread with a libevent loop and a mailbox. Posting a task is the only way in which one thread
 * makes another act; libevent itself is used without locks.
 */
#pragma once

#include <event2/event.h>
#include <stdint.h>

#include "common/base/list.h"

struct loop;

/* Work that runs on one loop. Posting it several times before it runs makes it run once. */
struct task {
    struct list_link link;
    struct loop *loop;
    void (*run)(struct task *task);
};

/* A place in a list of tasks to wake. The list's owner says which lock guards it. */
struct waiter {
    struct list_link link;
    struct task *task;
};

/* `index` numbers the loops from 0, for counters that each keeps apart. */
struct loop *loop_start(const char *name, size_t index);

/* Runs `function` on the loop and waits for it. For starting and stopping only. */
void loop_call(struct loop *loop, void (*function)(void *argument), void *argument);

/* Waits until the loop has had a turn. */
void loop_probe(struct loop *loop);

/* Lets the loop's jobs finish, ends its thread and frees it. Its events must be gone. */
void loop_stop(struct loop *loop);

/* The calling thread's loop. The functions below it are for that thread alone. */
size_t loop_index(void);
struct event *loop_event(int fd, short what, event_callback_fn callback, void *argument);
struct event *loop_every(int64_t interval, event_callback_fn callback, void *argument);
void loop_schedule(struct event *timer, int64_t delay);

/*
 * clock_steady as it was at some point of this turn, which is exact enough for a timeout. On a
 * thread without a loop, it is clock_steady.
 */
int64_t loop_time(void);

/* Counts the jobs that will come back to this loop, which keep loop_stop waiting. */
void loop_expect_jobs(int change);

/* Binds the task to the calling thread's loop. */
void task_init(struct task *task, void (*run)(struct task *task));

/* From any thread, also under a lock: the mailbox's lock is the innermost. */
void task_post(struct task *task);

/* On the task's own thread, once no other can post it any more. */
void task_cancel(struct task *task);

/* Joins the list, unless it is in it already. */
void waiter_enlist(struct waiter *waiter, struct list *waiters, struct task *task);

/* Empties the list and posts each waiter's task. */
void waiters_wake(struct list *waiters);
