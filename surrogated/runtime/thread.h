/* Starting the daemon's threads, all of which exist before it serves. */
#pragma once

#include <pthread.h>

/* Ends the process with a message if the system refuses. */
pthread_t thread_start(const char *name, void *(*run)(void *argument), void *argument);

/* For something else that a thread cannot start without. `cause` is an errno value. */
_Noreturn void thread_give_up(const char *name, int cause);
