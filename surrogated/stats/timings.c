#include "surrogated/stats/timings.h"

#include <sys/param.h>

#include "common/base/memory.h"

/* RFC 9110 section 15 has a status above 599 read as a 5xx. */
void timings_add(struct timings *own, enum source source, int status, int64_t to_head,
                 int64_t to_end)
{
    counter_add_alone(&own->by_status[MIN(status / 100, 5) - 1], 1);
    histogram_add_alone(&own->to_head[source], to_head);
    if (to_end >= 0)
        histogram_add_alone(&own->to_end[source], to_end);
}

static void write_by_source(struct metrics *metrics, const char *name, const char *help,
                            const struct histogram by_source[SOURCE_COUNT])
{
    metrics_begin(metrics, name, "histogram", help);
    for (size_t source = 0; source < SOURCE_COUNT; source++)
        metrics_add_histogram(metrics, LABELS("source", source_names[source]), &by_source[source]);
}

void timings_write(const struct timings *all, size_t count, struct metrics *metrics)
{
    struct timings sum = {0};
    for (const struct timings *one = all; one < all + count; one++) {
        for (size_t source = 0; source < SOURCE_COUNT; source++) {
            histogram_merge(&sum.to_head[source], &one->to_head[source]);
            histogram_merge(&sum.to_end[source], &one->to_end[source]);
        }
        for (size_t i = 0; i < COUNT_OF(sum.by_status); i++)
            sum.by_status[i] += one->by_status[i];
    }
    write_by_source(metrics, "first_byte_duration_seconds",
                    "From a client's request to the head of its reply", sum.to_head);
    write_by_source(metrics, "request_duration_seconds",
                    "From a client's request to the end of its reply", sum.to_end);
    metrics_begin(metrics, "statuses_total", "counter", "Replies to clients, by their status");
    metrics_add_statuses(metrics, sum.by_status);
}
