/* Metrics in Prometheus's text format, and the histogram that both daemons keep of times. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

#include "common/base/buffer.h"
#include "common/protocol/counters.h"

#define METRICS_TYPE "text/plain; version=0.0.4; charset=utf-8"

enum {
    HISTOGRAM_BUCKETS = 16
};

/* Zeroed at first. Any thread may add to it and read it. */
struct histogram {
    _Atomic int64_t counts[HISTOGRAM_BUCKETS];
    _Atomic int64_t sum;
};

void histogram_add(struct histogram *histogram, int64_t duration);

/* These two are cheaper, but only one thread may ever add. Any may read. */
void histogram_add_alone(struct histogram *histogram, int64_t duration);
static inline void counter_add_alone(_Atomic int64_t *counter, int64_t amount)
{
    atomic_store_explicit(counter, atomic_load_explicit(counter, memory_order_relaxed) + amount,
                          memory_order_relaxed);
}

void histogram_merge(struct histogram *into, const struct histogram *other);
bool histogram_is_empty(const struct histogram *histogram);

/* Give it a prefix, and free its text. A family is begun, and then gets all of its samples. */
struct metrics {
    const char *prefix;
    struct buffer text;
    char family[128];
};

/* Names and values in turn. A sample without any takes NULL. */
#define LABELS(...) ((const char *const[]){__VA_ARGS__, NULL})

void metrics_begin(struct metrics *metrics, const char *name, const char *type, const char *help);
void metrics_add(struct metrics *metrics, const char *const *labels, int64_t value);
void metrics_add_real(struct metrics *metrics, const char *const *labels, double value);
void metrics_add_time(struct metrics *metrics, const char *const *labels, int64_t time);
void metrics_add_histogram(struct metrics *metrics, const char *const *labels,
                           const struct histogram *histogram);

/* The counts of 1xx to 5xx. */
void metrics_add_statuses(struct metrics *metrics, const _Atomic int64_t by_status[5]);

/* A family of one sample: a gauge, and a counter. */
void metrics_gauge(struct metrics *metrics, const char *name, const char *help, int64_t value);
void metrics_total(struct metrics *metrics, const char *name, const char *help, int64_t value);

/* One of the plain counters. `scope` goes between the prefix and its name. */
void metrics_begin_counter(struct metrics *metrics, const char *scope, enum counter counter);
void metrics_add_counter(struct metrics *metrics, const char *const *labels, enum counter counter,
                         int64_t total);

/* The status counters among `totals`, of the site or surrogate that the label names. */
void metrics_add_status_counters(struct metrics *metrics, const char *label, const char *name,
                                 const int64_t totals[COUNTER_COUNT]);

/* The release, and what Prometheus's own libraries tell of a process. */
void metrics_describe_process(struct metrics *metrics);
