#include "surrogated/stats/access_log.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "surrogated/runtime/incidents.h"
#include "surrogated/runtime/pool.h"
#include "surrogated/stats/syslog.h"

#define FLUSH_SIZE (64 * KIB)
#define LONGEST_BACKLOG (16 * MIB)

/* ---- Where the lines go ---- */

struct log_sink {
    int fd;
    struct syslog *syslog; /* in its place, unless it is NULL */
};

static bool names_syslog(const char *target)
{
    return span_starts_with(span_of(target), SPAN(SYSLOG_PREFIX));
}

static bool read_syslog(const char *target, struct syslog_options *options, struct error *error)
{
    return syslog_parse(span_of(target + strlen(SYSLOG_PREFIX)), options, error);
}

bool log_sink_check(const char *target, struct error *error)
{
    return !names_syslog(target) || read_syslog(target, &(struct syslog_options){0}, error);
}

static int open_file(const char *path, struct error *error)
{
    int fd = strcmp(path, "-") == 0 ? fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0)
                                    : open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0640);
    if (fd < 0)
        error_set(error, "cannot open %s: %s", path, strerror(errno));
    return fd;
}

struct log_sink *log_sink_open(const char *target, struct error *error)
{
    struct log_sink opened = {.fd = -1};
    struct syslog_options options;
    if (!names_syslog(target))
        opened.fd = open_file(target, error);
    else if (read_syslog(target, &options, error))
        opened.syslog = syslog_open(&options, error);
    if (opened.fd < 0 && !opened.syslog)
        return NULL;
    struct log_sink *sink = memory_allocate(sizeof *sink);
    *sink = opened;
    return sink;
}

void log_sink_close(struct log_sink *sink)
{
    if (!sink)
        return;
    if (sink->syslog)
        syslog_close(sink->syslog);
    else
        close(sink->fd);
    free(sink);
}

static bool write_to_sink(struct log_sink *sink, struct span lines)
{
    if (sink->syslog)
        return syslog_send(sink->syslog, lines);
    while (lines.length) {
        ssize_t written = write(sink->fd, lines.data, lines.length);
        if (written <= 0)
            return false;
        lines = span_skip(lines, (size_t)written);
    }
    return true;
}

/* ---- The log ---- */

struct access_log {
    struct pool *writer;
    const char *surrogate;
    struct log_sink *sink; /* the writer's alone */
    _Atomic int64_t backlog;
    size_t loop_count;
    struct loop_lines {
        struct buffer text;
        char apart[64]; /* keeps two loops off one cache line */
    } loops[];
};

/* Lines to write, or else a sink to change to. */
struct delivery {
    struct job job;
    struct access_log *log;
    struct buffer text;
    struct log_sink *sink;
};

static void write_lines(struct job *job)
{
    struct delivery *delivery = CONTAINER_OF(job, struct delivery, job);
    struct access_log *log = delivery->log;
    if (log->sink && !write_to_sink(log->sink, buffer_span(&delivery->text))) {
        log_recurring("cannot write the access log%s: %s", log->sink->syslog ? " to syslog" : "",
                      strerror(errno));
        incident_count(INCIDENT_ACCESS_LOG_LOSS);
    }
    log->backlog -= (int64_t)delivery->text.length;
    buffer_free(&delivery->text);
    free(delivery);
}

static void change_sink(struct job *job)
{
    struct delivery *delivery = CONTAINER_OF(job, struct delivery, job);
    log_sink_close(delivery->log->sink);
    delivery->log->sink = delivery->sink;
    free(delivery);
}

static void deliver(struct delivery model)
{
    struct delivery *delivery = memory_allocate(sizeof *delivery);
    *delivery = model;
    pool_submit(model.log->writer, &delivery->job);
}

static void hand_over(struct access_log *log, struct buffer *text)
{
    if (text->length && log->backlog > LONGEST_BACKLOG) {
        log_recurring("the access log is not keeping up, and loses lines");
        incident_count(INCIDENT_ACCESS_LOG_LOSS);
        buffer_clear(text);
    } else if (text->length) {
        log->backlog += (int64_t)text->length;
        text->capacity = text->length + 1; /* or the backlog would take up to twice its size */
        text->data = memory_resize(text->data, text->capacity, 1);
        deliver((struct delivery){.job.run = write_lines, .log = log, .text = *text});
        *text = (struct buffer){0};
    }
}

struct access_log *access_log_create(size_t loop_count, const char *surrogate)
{
    struct access_log *log = memory_zeroed(1, sizeof *log + loop_count * sizeof *log->loops);
    log->writer = pool_start("access-log", 1);
    log->surrogate = surrogate;
    log->loop_count = loop_count;
    return log;
}

void access_log_free(struct access_log *log)
{
    for (size_t i = 0; i < log->loop_count; i++) {
        hand_over(log, &log->loops[i].text);
        buffer_free(&log->loops[i].text);
    }
    access_log_direct(log, NULL);
    pool_stop(log->writer);
    free(log);
}

void access_log_direct(struct access_log *log, struct log_sink *sink)
{
    deliver((struct delivery){.job.run = change_sink, .log = log, .sink = sink});
}

void access_log_flush(struct access_log *log)
{
    hand_over(log, &log->loops[loop_index()].text);
}

void access_log_add(struct access_log *log, enum log_format format,
                    const struct access_record *record)
{
    struct buffer *text = &log->loops[loop_index()].text;
    if (format == LOG_JSON)
        access_record_write_json(text, record, log->surrogate);
    else
        access_record_write_combined(text, record, format == LOG_COMBINED_IDS);
    if (text->length >= FLUSH_SIZE)
        hand_over(log, text);
}
