/* A daemon's main thread: its signals, and what it tells systemd, if that runs it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum order {
    ORDER_NONE,
    ORDER_RELOAD,
    ORDER_STOP
};

/* Before any thread starts, so that all inherit the mask and only main sees a signal. */
void supervisor_take_signals(void);

/* The next signal's order, or ORDER_NONE after that much time. */
enum order supervisor_poll(int64_t time);

struct supervised {
    /* Returns only if the daemon's threads are alive. The watchdog is fed after each return. */
    void (*probe)(void *context);
    void (*reload)(void *context);
    void (*daily)(void *context); /* optional */
    void *context;

    /* Optional. It follows the start and each reload, and is called again soon for as long as it
     * returns true. */
    bool (*tidy)(void *context);
};

/* Says that the daemon is ready, and returns when it is to stop. */
void supervisor_serve(const struct supervised *daemon);

/* After supervisor_serve: asks systemd for so much time, and then the usual time to stop in. */
void supervisor_extend_stop(int64_t time);
