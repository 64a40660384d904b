/*
 * The latest requests of all workers, within a number of bytes. Each worker fills a block of its
 * own, and the oldest full block makes room for the next. A reader holds no lock while it reads.
 *
 * Each request has a stamp, which no other has. Stamps rise with time, also across restarts unless
 * the clock was set back.
 */
#pragma once

#include "surrogated/stats/access_record.h"

struct recent_requests;

/* It takes at least one block of 16 KiB for each worker. */
struct recent_requests *recent_requests_create(size_t worker_count, int64_t size);
void recent_requests_free(struct recent_requests *recent);

/* From that worker. `now` is steady. */
void recent_requests_add(struct recent_requests *recent, size_t worker,
                         const struct access_record *record, int64_t now);

/* The requests as they were at one instant. Only one may be open at a time. */
struct recent_view {
    int64_t horizon;        /* it has no later stamp, and every later request will get one */
    int64_t complete_after; /* the stamp after which none was dropped */
    int64_t since;          /* the same as wall time */

    struct recent_requests *recent;
    struct buffer blocks;
};

struct recent_view recent_view_open(struct recent_requests *recent);
void recent_view_close(struct recent_view *view);

/* The record's texts last as long as the view. */
typedef void recent_visitor(void *context, int64_t stamp, const struct access_record *record);

/* Those with a stamp above `after`, the newer ones tending to come first. */
void recent_view_visit(const struct recent_view *view, int64_t after, recent_visitor *visit,
                       void *context);
