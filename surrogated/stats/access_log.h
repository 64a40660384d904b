/*
 * The access log. Each loop gathers lines in a buffer of its own, and one thread writes them. If
 * that falls far behind, lines are dropped with a warning: a request never waits for the log.
 */
#pragma once

#include "surrogated/http/request.h"
#include "surrogated/runtime/config.h"

struct access_log;

struct access_record {
    const struct request *request; /* NULL if it could not be read */
    const struct address *client;
    struct span target;
    int status;
    int64_t bytes; /* of the body, as far as they were sent */
    const char *outcome;
    int64_t duration;
};

struct access_log *access_log_create(size_t loop_count);

/* Once the loops have stopped. It writes what is left. */
void access_log_free(struct access_log *log);

/* Opens a file, or for "-" standard output. -1 on failure. */
int access_log_open(const char *path, struct error *error);

/* Takes the descriptor over, for the lines that are flushed from now on. -1 drops them. */
void access_log_direct(struct access_log *log, int fd);

/* From a loop. */
void access_log_add(struct access_log *log, enum log_format format,
                    const struct access_record *record);
void access_log_flush(struct access_log *log);
