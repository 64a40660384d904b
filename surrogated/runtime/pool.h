/* Threads for work that blocks, so that no loop has to. */
#pragma once

#include "surrogated/runtime/loop.h"

struct pool;

/* A job cannot be cancelled: it must own, or hold a reference to, all that it uses. */
struct job {
    void (*run)(struct job *job);  /* on a thread of the pool */
    void (*done)(struct job *job); /* then on the loop that submitted it; without it, `run` frees */
    struct list_link link;
    struct task back;
};

struct pool *pool_start(const char *name, size_t threads);
void pool_submit(struct pool *pool, struct job *job);

/* Waits until no job is queued or running. */
void pool_drain(struct pool *pool);

/* Runs the jobs that are left, and frees the pool. */
void pool_stop(struct pool *pool);
