/* What the producer's side and the readers' side of a body share. */
#pragma once

#include <pthread.h>

#include "surrogated/body/body.h"
#include "surrogated/runtime/references.h"

/* A run of a body's bytes in memory. Bytes are only ever added to it. */
struct chunk {
    struct references references;
    struct chunk *next;
    int64_t offset;
    size_t length;
    size_t capacity;
    char data[];
};

enum body_state {
    BODY_STATE_GROWING,
    BODY_STATE_COMPLETE,
    BODY_STATE_FAILED
};

struct body {
    struct references references;
    bool frozen; /* made complete: nothing below ever changes, and the lock is not used */
    atomic_bool is_resident;
    struct budget_account *payer;

    pthread_mutex_t lock;
    enum body_state state;
    bool relayed;
    int64_t length;
    int64_t expected;
    struct body_file *_Atomic file; /* it is set once, and may be read without the lock */
    int64_t spilled;                /* the file has the bytes before this */
    struct chunk *first;
    struct chunk *last;
    struct list readers;
    struct task *producer;
    bool producer_waits;
};

struct chunk *chunk_create(int64_t offset, size_t capacity);
void chunk_release(struct chunk *chunk);

/* With the lock held: drops the chunks that nobody needs, and tells the producer of the room. */
void body_trim(struct body *body);
