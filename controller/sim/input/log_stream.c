#include "controller/sim/input/log_stream.h"

#include "controller/sim/input/lines.h"

struct tally {
    size_t lines;
    size_t unreadable;
    size_t first_unreadable;
};

static void note_skipped(const struct log_stream *stream, const struct tally *tally)
{
    struct buffer list = {0};
    if (tally->unreadable)
        buffer_format(&list, "%zu not in %s (the first is line %zu)", tally->unreadable,
                      stream->format ? "the format of --log-format" : "a known log format",
                      tally->first_unreadable);
    if (stream->skipped > tally->unreadable)
        buffer_format(&list, "%s%zu with no request for a path", list.length ? "; " : "",
                      stream->skipped - tally->unreadable);
    observer_note(stream->observer, "%s: skipped %zu of %zu lines: %s", stream->path,
                  stream->skipped, tally->lines, list.data);
    buffer_free(&list);
}

static bool finish(const struct log_stream *stream, const struct tally *tally, struct error *error)
{
    if (!tally->lines)
        observer_note(stream->observer, "%s is empty", stream->path);
    else if (tally->unreadable == tally->lines)
        return FAIL(error, "%s:%zu: expected %s", stream->path, tally->first_unreadable,
                    stream->format
                        ? "a log in the format of --log-format, but no line fits it"
                        : "an access log in a known format; --log-format describes any other");
    else if (stream->skipped)
        note_skipped(stream, tally);
    return true;
}

bool log_stream_read(struct log_stream *stream, struct error *error)
{
    struct lines lines;
    if (!lines_open(&lines, stream->path, stream->observer, error))
        return false;
    struct log_line line = {.format = stream->format, .takes_all = true};
    struct tally tally = {0};
    while (lines_next(&lines)) {
        enum log_verdict verdict =
            span_trim(lines.line).length ? log_line_parse(&line, lines.line) : LOG_DIRECTIVE;
        if (verdict == LOG_DIRECTIVE)
            continue;
        tally.lines++;
        if (verdict == LOG_UNREADABLE && tally.unreadable++ == 0)
            tally.first_unreadable = lines.number;
        if (verdict == LOG_USABLE)
            stream->take(stream->context, &line, lines.number);
        else
            stream->skipped++;
    }
    log_line_free(&line);
    return lines_close(&lines) && finish(stream, &tally, error);
}
