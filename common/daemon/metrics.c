#include "common/daemon/metrics.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/units.h"

/* The last bucket has no bound. */
static const int64_t bounds[HISTOGRAM_BUCKETS - 1] = {
    100,    500,    1000,   2500,    5000,    10000,   25000,    50000,
    100000, 250000, 500000, 1000000, 2500000, 5000000, 10000000,
};

static int64_t started;

__attribute__((constructor)) static void note_start(void)
{
    started = clock_wall();
}

static size_t bucket_of(int64_t duration)
{
    size_t bucket = 0;
    while (bucket < HISTOGRAM_BUCKETS - 1 && duration > bounds[bucket])
        bucket++;
    return bucket;
}

void histogram_add(struct histogram *histogram, int64_t duration)
{
    atomic_fetch_add_explicit(&histogram->counts[bucket_of(duration)], 1, memory_order_relaxed);
    atomic_fetch_add_explicit(&histogram->sum, duration, memory_order_relaxed);
}

void histogram_add_alone(struct histogram *histogram, int64_t duration)
{
    counter_add_alone(&histogram->counts[bucket_of(duration)], 1);
    counter_add_alone(&histogram->sum, duration);
}

void histogram_merge(struct histogram *into, const struct histogram *other)
{
    for (size_t i = 0; i < HISTOGRAM_BUCKETS; i++)
        into->counts[i] += other->counts[i];
    into->sum += other->sum;
}

bool histogram_is_empty(const struct histogram *histogram)
{
    for (size_t i = 0; i < HISTOGRAM_BUCKETS; i++)
        if (histogram->counts[i])
            return false;
    return true;
}

void metrics_begin(struct metrics *metrics, const char *name, const char *type, const char *help)
{
    snprintf(metrics->family, sizeof metrics->family, "%s%s", metrics->prefix, name);
    buffer_format(&metrics->text, "# HELP %s %s\n# TYPE %s %s\n", metrics->family, help,
                  metrics->family, type);
}

static void write_label(struct buffer *out, bool is_first, const char *name, const char *value)
{
    buffer_format(out, "%s%s=\"", is_first ? "{" : ",", name);
    for (; *value; value++) {
        if (strchr("\\\"\n", *value))
            buffer_append_text(out, "\\");
        buffer_append(out, *value == '\n' ? "n" : value, 1);
    }
    buffer_append_text(out, "\"");
}

/* All of a sample but its value. `bound` is a bucket's, or NULL. */
static struct buffer *open_sample(struct metrics *metrics, const char *ending,
                                  const char *const *labels, const char *bound)
{
    struct buffer *out = &metrics->text;
    buffer_format(out, "%s%s", metrics->family, ending);
    for (size_t i = 0; labels && labels[i]; i += 2)
        write_label(out, i == 0, labels[i], labels[i + 1]);
    if (bound)
        write_label(out, !labels, "le", bound);
    buffer_append_text(out, labels || bound ? "} " : " ");
    return out;
}

static void write_integer(struct buffer *out, int64_t value)
{
    buffer_format(out, "%" PRId64 "\n", value);
}

static void write_real(struct buffer *out, double value)
{
    if (isnan(value))
        buffer_append_text(out, "NaN\n");
    else
        buffer_format(out, "%.15g\n", value);
}

void metrics_add(struct metrics *metrics, const char *const *labels, int64_t value)
{
    write_integer(open_sample(metrics, "", labels, NULL), value);
}

void metrics_add_real(struct metrics *metrics, const char *const *labels, double value)
{
    write_real(open_sample(metrics, "", labels, NULL), value);
}

void metrics_add_time(struct metrics *metrics, const char *const *labels, int64_t time)
{
    metrics_add_real(metrics, labels, (double)time / SECOND);
}

void metrics_add_histogram(struct metrics *metrics, const char *const *labels,
                           const struct histogram *histogram)
{
    int64_t count = 0;
    for (size_t i = 0; i < HISTOGRAM_BUCKETS; i++) {
        char bound[16] = "+Inf";
        if (i < HISTOGRAM_BUCKETS - 1)
            snprintf(bound, sizeof bound, "%g", (double)bounds[i] / SECOND);
        count += histogram->counts[i];
        write_integer(open_sample(metrics, "_bucket", labels, bound), count);
    }
    write_real(open_sample(metrics, "_sum", labels, NULL), (double)histogram->sum / SECOND);
    write_integer(open_sample(metrics, "_count", labels, NULL), count);
}

void metrics_add_statuses(struct metrics *metrics, const _Atomic int64_t by_status[5])
{
    for (char class[] = "1xx"; class[0] <= '5'; class[0]++)
        metrics_add(metrics, LABELS("class", class), by_status[class[0] - '1']);
}

void metrics_total(struct metrics *metrics, const char *name, const char *help, int64_t value)
{
    metrics_begin(metrics, name, "counter", help);
    metrics_add(metrics, NULL, value);
}

void metrics_gauge(struct metrics *metrics, const char *name, const char *help, int64_t value)
{
    metrics_begin(metrics, name, "gauge", help);
    metrics_add(metrics, NULL, value);
}

/* Prometheus wants seconds. */
void metrics_begin_counter(struct metrics *metrics, const char *scope, enum counter counter)
{
    char name[64];
    snprintf(name, sizeof name, "%s%s_total", scope,
             counter == COUNTER_RESPONSE_TIME ? "response_seconds"
                                              : counter_descriptions[counter].name);
    metrics_begin(metrics, name, "counter", counter_descriptions[counter].help);
}

void metrics_add_counter(struct metrics *metrics, const char *const *labels, enum counter counter,
                         int64_t total)
{
    (counter == COUNTER_RESPONSE_TIME ? metrics_add_time : metrics_add)(metrics, labels, total);
}

void metrics_add_status_counters(struct metrics *metrics, const char *label, const char *name,
                                 const int64_t totals[COUNTER_COUNT])
{
    for (enum counter counter = COUNTER_STATUS_2XX; counter <= COUNTER_STATUS_5XX; counter++)
        metrics_add(metrics, LABELS(label, name, "class", counter_status_class(counter)),
                    totals[counter]);
}

/* The second number of statm, in proc(5). */
static int64_t resident_bytes(void)
{
    struct buffer text = {0};
    struct error unused;
    int64_t pages = 0;
    if (files_read("/proc/self/statm", KIB, &text, &unused)) {
        struct span numbers = buffer_span(&text);
        span_cut(&numbers, ' ');
        span_to_number(span_cut(&numbers, ' '), &pages);
    }
    buffer_free(&text);
    return pages * sysconf(_SC_PAGESIZE);
}

void metrics_describe_process(struct metrics *metrics)
{
    metrics_begin(metrics, "build_info", "gauge", "Always 1; its label is the release");
    metrics_add(metrics, LABELS("version", PACKAGE_VERSION), 1);

    const char *own_prefix = metrics->prefix;
    metrics->prefix = "process_";
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    metrics_begin(metrics, "cpu_seconds_total", "counter", "Processor time, user and system");
    metrics_add_time(metrics, NULL,
                     (usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) * SECOND +
                         usage.ru_utime.tv_usec + usage.ru_stime.tv_usec);
    metrics_gauge(metrics, "resident_memory_bytes", "Memory in use", resident_bytes());
    metrics_gauge(metrics, "start_time_seconds", "When it started, since 1970", started / SECOND);
    metrics->prefix = own_prefix;
}
