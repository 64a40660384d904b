#include "surrogated/stats/access_log.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "surrogated/runtime/incidents.h"
#include "surrogated/runtime/pool.h"

#define FLUSH_SIZE (64 * KIB)
#define LONGEST_BACKLOG (16 * MIB)

/* Tools that read logs cut longer lines, and a client must not be able to fill the disk quickly. */
enum {
    LONGEST_VALUE = 1024
};

struct access_log {
    struct pool *writer;
    int fd; /* the writer's alone */
    _Atomic int64_t backlog;
    size_t loop_count;
    struct loop_lines {
        struct buffer text;
        char apart[64]; /* keeps two loops off one cache line */
    } loops[];
};

/* Lines to write, or else a descriptor to change to. */
struct delivery {
    struct job job;
    struct access_log *log;
    struct buffer text;
    int fd;
};

static void write_lines(struct job *job)
{
    struct delivery *delivery = CONTAINER_OF(job, struct delivery, job);
    struct access_log *log = delivery->log;
    for (struct span rest = buffer_span(&delivery->text); rest.length && log->fd >= 0;) {
        ssize_t written = write(log->fd, rest.data, rest.length);
        if (written <= 0) {
            log_recurring("cannot write the access log: %s", strerror(errno));
            incident_count(INCIDENT_ACCESS_LOG_LOSS);
            break;
        }
        rest = span_skip(rest, (size_t)written);
    }
    log->backlog -= (int64_t)delivery->text.length;
    buffer_free(&delivery->text);
    free(delivery);
}

static void change_file(struct job *job)
{
    struct delivery *delivery = CONTAINER_OF(job, struct delivery, job);
    if (delivery->log->fd >= 0)
        close(delivery->log->fd);
    delivery->log->fd = delivery->fd;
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

struct access_log *access_log_create(size_t loop_count)
{
    struct access_log *log = memory_zeroed(1, sizeof *log + loop_count * sizeof *log->loops);
    log->writer = pool_start("access-log", 1);
    log->fd = -1;
    log->loop_count = loop_count;
    return log;
}

void access_log_free(struct access_log *log)
{
    for (size_t i = 0; i < log->loop_count; i++) {
        hand_over(log, &log->loops[i].text);
        buffer_free(&log->loops[i].text);
    }
    access_log_direct(log, -1);
    pool_stop(log->writer);
    free(log);
}

int access_log_open(const char *path, struct error *error)
{
    int fd = strcmp(path, "-") == 0 ? fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0)
                                    : open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0640);
    if (fd < 0)
        error_set(error, "cannot open %s: %s", path, strerror(errno));
    return fd;
}

void access_log_direct(struct access_log *log, int fd)
{
    deliver((struct delivery){.job.run = change_file, .log = log, .fd = fd});
}

void access_log_flush(struct access_log *log)
{
    hand_over(log, &log->loops[loop_index()].text);
}

/* ---- The lines ---- */

/* Only printable ASCII comes out, and no quote, so what a client sent stays inside its field. */
static void append_escaped(struct buffer *out, enum log_format format, struct span text)
{
    size_t length = text.length < LONGEST_VALUE ? text.length : LONGEST_VALUE;
    size_t plain = 0;
    for (size_t i = 0; i < length; i++) {
        unsigned char c = (unsigned char)text.data[i];
        if (c >= ' ' && c <= '~' && c != '"' && c != '\\')
            continue;
        buffer_append(out, text.data + plain, i - plain);
        buffer_format(out, format == LOG_JSON ? "\\u%04X" : "\\x%02X", c);
        plain = i + 1;
    }
    if (length > plain)
        buffer_append(out, text.data + plain, length - plain);
}

static struct span field_of(const struct access_record *record, enum field_id id)
{
    return record->request ? fields_get(&record->request->fields, id) : SPAN("");
}

static void append_time(struct buffer *out, enum log_format format)
{
    int64_t now = clock_wall();
    time_t seconds = now / SECOND;
    struct tm parts;
    gmtime_r(&seconds, &parts);
    char text[40];
    if (format == LOG_JSON) {
        strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%S", &parts);
        buffer_format(out, "%s.%03dZ", text, (int)(now % SECOND / MILLISECOND));
    } else {
        buffer_append(out, text, strftime(text, sizeof text, "%d/%b/%Y:%H:%M:%S +0000", &parts));
    }
}

static void append_quoted(struct buffer *out, struct span text)
{
    buffer_append_text(out, " \"");
    append_escaped(out, LOG_COMBINED, text.length ? text : SPAN("-"));
    buffer_append_text(out, "\"");
}

static void append_combined(struct buffer *out, const struct access_record *record)
{
    const struct request *request = record->request;
    buffer_format(out, "%s - - [", address_format_host(record->client).text);
    append_time(out, LOG_COMBINED);
    buffer_append_text(out, "] \"");
    if (request) {
        append_escaped(out, LOG_COMBINED, request->method);
        buffer_append_text(out, " ");
        append_escaped(out, LOG_COMBINED, record->target);
        buffer_append_text(out, " ");
    }
    buffer_format(out, "%s\" %d %" PRId64, request ? request->version : "-", record->status,
                  record->bytes);
    append_quoted(out, field_of(record, FIELD_REFERER));
    append_quoted(out, field_of(record, FIELD_USER_AGENT));
    buffer_format(out, " %s %.3f", record->outcome, (double)record->duration / SECOND);
    append_quoted(out, request ? request->host : SPAN(""));
    buffer_append_text(out, "\n");
}

static void append_member(struct buffer *out, const char *name, struct span text)
{
    buffer_format(out, ",\"%s\":\"", name);
    append_escaped(out, LOG_JSON, text);
    buffer_append_text(out, "\"");
}

static void append_json(struct buffer *out, const struct access_record *record)
{
    const struct request *request = record->request;
    buffer_append_text(out, "{\"time\":\"");
    append_time(out, LOG_JSON);
    buffer_format(out, "\",\"client\":\"%s\"", address_format_host(record->client).text);
    if (request) {
        append_member(out, "scheme", request->is_secure ? SPAN("https") : SPAN("http"));
        append_member(out, "host", request->host);
        append_member(out, "method", request->method);
        append_member(out, "target", record->target);
        append_member(out, "protocol", span_of(request->version));
        append_member(out, "referer", field_of(record, FIELD_REFERER));
        append_member(out, "user_agent", field_of(record, FIELD_USER_AGENT));
    }
    buffer_format(out, ",\"status\":%d,\"bytes\":%" PRId64 ",\"cache\":\"%s\",\"seconds\":%.6f}\n",
                  record->status, record->bytes, record->outcome,
                  (double)record->duration / SECOND);
}

void access_log_add(struct access_log *log, enum log_format format,
                    const struct access_record *record)
{
    struct buffer *text = &log->loops[loop_index()].text;
    (format == LOG_JSON ? append_json : append_combined)(text, record);
    if (text->length >= FLUSH_SIZE)
        hand_over(log, text);
}
