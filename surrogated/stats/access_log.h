/*
 * The access log. Each loop gathers lines in a buffer of its own, and one thread writes them. If
 * that falls far behind, lines are dropped with a warning: a request never waits for the log.
 */
#pragma once

#include "surrogated/runtime/config.h"
#include "surrogated/stats/access_record.h"

struct access_log;
struct log_sink;

/* A target is a file, "-" for standard output, or "syslog:" with its parameters. */
bool log_sink_check(const char *target, struct error *error);

/* Blocks. NULL on failure. */
struct log_sink *log_sink_open(const char *target, struct error *error);
void log_sink_close(struct log_sink *sink);

/* The surrogate's name outlasts it. */
struct access_log *access_log_create(size_t loop_count, const char *surrogate);

/* Once the loops have stopped. It writes what is left. */
void access_log_free(struct access_log *log);

/* Takes the sink over, for the lines that are flushed from now on. NULL drops them. */
void access_log_direct(struct access_log *log, struct log_sink *sink);

/* From a loop. */
void access_log_add(struct access_log *log, enum log_format format,
                    const struct access_record *record);
void access_log_flush(struct access_log *log);
