/* Locks for what every worker reads and one thread seldom writes. */
#pragma once

#include <pthread.h>

/* By default, readers that overlap would keep the writer out for ever. */
static inline void locks_init_fair(pthread_rwlock_t *lock)
{
    pthread_rwlockattr_t fair;
    pthread_rwlockattr_init(&fair);
    pthread_rwlockattr_setkind_np(&fair, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(lock, &fair);
    pthread_rwlockattr_destroy(&fair);
}
