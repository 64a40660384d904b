/* Requests in the order of time, from tables of time, path and size or from access logs. */
#pragma once

#include "common/base/error.h"
#include "controller/sim/input/inventory.h"
#include "controller/sim/input/log_format.h"
#include "controller/sim/input/observer.h"

/* A zeroed trace is empty. */
struct trace {
    struct inventory inventory; /* an object's size is the largest seen */
    struct trace_request {
        int64_t time;
        uint32_t object;
        uint32_t source; /* as given to trace_read */
    } * requests;
    size_t count;
    size_t skipped_lines;

    /* If it is set, a table's column "surrogate" names one of these as a request's source. */
    const struct names *surrogates;

    /* If it is set, logs are read by this format alone. trace_free frees it. */
    struct log_format *log_format;
};

/* Adds a file's requests, and notes which of its lines it skipped. */
bool trace_read(struct trace *trace, const char *path, uint32_t source,
                const struct observer *observer, struct error *error);

/*
 * After the last file. It drops the objects whose size no line told, and sorts by time; requests
 * of the same time keep their order. It fails if no request is left.
 */
bool trace_finish(struct trace *trace, const struct observer *observer, struct error *error);

/* The sorting alone, of a trace that is not empty. */
void trace_sort(struct trace *trace);

/* From the first request to the last, of a finished trace. */
int64_t trace_duration(const struct trace *trace);

/* Deals the requests whose source is NAMES_NONE to that many sources in turn. */
void trace_deal(struct trace *trace, size_t sources, const struct observer *observer);

void trace_free(struct trace *trace);
