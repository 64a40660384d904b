#include "surrogated/runtime/thread.h"

#include <stdlib.h>
#include <string.h>

#include "common/log.h"

pthread_t thread_start(const char *name, void *(*run)(void *argument), void *argument)
{
    pthread_t thread;
    int cause = pthread_create(&thread, NULL, run, argument);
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
