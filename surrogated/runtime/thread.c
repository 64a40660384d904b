#include "surrogated/runtime/thread.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/log.h"

/* Blocks for reading and writing lie on it, so it must not depend on ulimit or the C library. */
enum {
    STACK_SIZE = 4 * 1024 * 1024
};

pthread_t thread_start(const char *name, void *(*run)(void *argument), void *argument)
{
    pthread_t thread;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    int cause = pthread_create(&thread, &attributes, run, argument);
    pthread_attr_destroy(&attributes);
    if (cause != 0)
        thread_give_up(name, cause);
    pthread_setname_np(thread, name);
    return thread;
}

void thread_give_up(const char *name, int cause)
{
    log_error("cannot start the %s thread: %s; lower --workers, or raise the process's limits",
              name, strerror(cause));
    _Exit(EXIT_FAILURE);
}
