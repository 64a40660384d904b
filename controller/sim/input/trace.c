#include "controller/sim/input/trace.h"

#include <stdlib.h>
#include <sys/param.h>

#include "controller/sim/input/growth.h"
#include "controller/sim/input/log_line.h"
#include "controller/sim/input/sheet.h"

enum {
    TIME,
    PATH,
    SIZE,
    SITE,
    SURROGATE
};

static const struct sheet_column columns[] = {
    [TIME] = {"time", .synonyms = "timestamp,datetime,times,timeutc"},
    [PATH] = {"path", .synonyms = "url,uri,object"},
    [SIZE] = {"size", .synonyms = "bytes,sizebytes,sizeinbytes"},
    [SITE] = {"site", "", .optional = true},
    [SURROGATE] = {"surrogate", "", .optional = true},
    {0},
};

static const char *const reasons[LOG_VERDICT_COUNT] = {
    [LOG_UNREADABLE] = "not in a known log format",
    [LOG_OTHER_METHOD] = "not GET",
    [LOG_OTHER_STATUS] = "with a status other than 200, 206 and 304",
    [LOG_UNCACHEABLE] = "not cacheable",
};

struct reading {
    struct trace *trace;
    uint32_t source;
    struct lines lines;
    size_t verdicts[LOG_VERDICT_COUNT];
    size_t log_lines;
    size_t first_unreadable;
    size_t without_host; /* these two are of the usable lines */
    size_t without_query;
};

static bool add_request(struct reading *reading, struct trace_request request, int64_t size)
{
    struct trace *trace = reading->trace;
    if (!inventory_tell_size(&trace->inventory, request.object, size))
        return lines_fail(&reading->lines, "the sizes add up to more than 1 EiB");
    trace->requests = growth_extend(trace->requests, trace->count, sizeof *trace->requests);
    trace->requests[trace->count++] = request;
    return true;
}

static void read_rows(struct reading *reading, struct sheet *sheet)
{
    struct inventory *inventory = &reading->trace->inventory;
    size_t earlier = reading->trace->count;
    size_t changes = 0;
    int64_t time = 0;
    int64_t size = 0;
    uint32_t named = NAMES_NONE;
    const struct names *surrogates = reading->trace->surrogates;
    while (sheet_next(sheet) && (!surrogates || sheet_name(sheet, SURROGATE, surrogates, &named)) &&
           sheet_instant(sheet, TIME, &time) && sheet_size(sheet, SIZE, &size) &&
           cells_check_text(sheet->lines, sheet_text(sheet, PATH)) &&
           cells_check_text(sheet->lines, sheet_text(sheet, SITE))) {
        uint32_t object =
            inventory_add(inventory, sheet_text(sheet, SITE), sheet_text(sheet, PATH));
        int64_t known = inventory->objects[object].size;
        changes += known != INVENTORY_UNKNOWN_SIZE && known != size;
        uint32_t source = reading->source == NAMES_NONE ? named : reading->source;
        add_request(reading, (struct trace_request){time, object, source}, size);
    }
    if (reading->trace->count == earlier && !sheet->lines->failed)
        observer_note(sheet->lines->observer, "%s has no row below its header", sheet->lines->path);
    if (changes && !sheet->lines->failed)
        observer_note(
            sheet->lines->observer,
            "%s: an object has another size than before in %zu of the rows; its largest counts",
            sheet->lines->path, changes);
}

static void read_log_line(struct reading *reading, struct log_line *line)
{
    enum log_verdict verdict = log_line_parse(line, reading->lines.line);
    if (verdict == LOG_DIRECTIVE)
        return;
    reading->verdicts[verdict]++;
    reading->log_lines++;
    if (verdict == LOG_UNREADABLE && !reading->first_unreadable)
        reading->first_unreadable = reading->lines.number;
    if (verdict != LOG_USABLE)
        return;
    reading->without_host += !line->host.length;
    reading->without_query += line->path.data[line->path.length - 1] == '?';
    uint32_t object = inventory_add(&reading->trace->inventory, buffer_span(&line->host),
                                    buffer_span(&line->path));
    add_request(reading, (struct trace_request){line->time, object, reading->source}, line->size);
}

static bool is_log(const struct reading *reading)
{
    return reading->log_lines > reading->verdicts[LOG_UNREADABLE];
}

static void note_skipped(const struct reading *reading)
{
    size_t skipped = reading->log_lines - reading->verdicts[LOG_USABLE];
    if (!skipped)
        return;
    reading->trace->skipped_lines += skipped;
    struct buffer list = {0};
    for (size_t i = LOG_USABLE + 1; i < LOG_VERDICT_COUNT; i++) {
        if (reading->verdicts[i])
            buffer_format(&list, "%s%zu %s", list.length ? "; " : "", reading->verdicts[i],
                          i == LOG_UNREADABLE && reading->trace->log_format
                              ? "not in the format of --log-format"
                              : reasons[i]);
        if (reading->verdicts[i] && i == LOG_UNREADABLE)
            buffer_format(&list, " (the first is line %zu)", reading->first_unreadable);
    }
    observer_note(reading->lines.observer, "%s: skipped %zu of %zu lines: %s", reading->lines.path,
                  skipped, reading->log_lines, list.data);
    buffer_free(&list);
}

/* Either makes one object seem two, or two seem one. */
static void note_doubts(const struct reading *reading)
{
    const struct lines *lines = &reading->lines;
    size_t usable = reading->verdicts[LOG_USABLE];
    if (reading->without_host && reading->without_host < usable)
        observer_note(lines->observer,
                      "%s: %zu of %zu requests name no host, and count as a site of their own",
                      lines->path, reading->without_host, usable);
    if (reading->without_query > usable / 100)
        observer_note(lines->observer,
                      "%s: %zu of %zu URLs end in \"?\"; if the log leaves out queries, as Squid's "
                      "does unless strip_query_terms is off, different objects count as one",
                      lines->path, reading->without_query, usable);
}

static void finish_log(struct reading *reading, struct sheet *sheet)
{
    const struct lines *lines = &reading->lines;
    if (is_log(reading) && !lines->failed) {
        note_skipped(reading);
        note_doubts(reading);
    } else if (reading->log_lines && reading->trace->log_format) {
        sheet_fail_header(sheet, "a log in the format of --log-format, but no line fits it");
    } else if (reading->log_lines) {
        sheet_fail_header(sheet, "a header with time, path and size, or an access log in a known "
                                 "format; --log-format describes any other");
    } else if (!lines->failed) {
        observer_note(lines->observer, "%s is empty", lines->path);
    }
}

/* The first line that is a header or a log's line says which of the two the file is. */
bool trace_read(struct trace *trace, const char *path, uint32_t source,
                const struct observer *observer, struct error *error)
{
    struct reading reading = {.trace = trace, .source = source};
    struct lines *lines = &reading.lines;
    if (!lines_open(lines, path, observer, error))
        return false;
    struct sheet sheet = {.lines = lines, .columns = columns};
    struct log_line line = {.format = trace->log_format};
    bool is_table = false;
    while (!is_table && lines_next(lines)) {
        is_table = !is_log(&reading) && sheet_try_header(&sheet);
        if (!is_table && span_trim(lines->line).length)
            read_log_line(&reading, &line);
    }
    if (is_table)
        read_rows(&reading, &sheet);
    else
        finish_log(&reading, &sheet);
    log_line_free(&line);
    sheet_free(&sheet);
    return lines_close(lines);
}

static void drop_sizeless(struct trace *trace, const struct observer *observer)
{
    struct inventory *old = &trace->inventory;
    size_t first = 0;
    while (first < old->names.count && old->objects[first].size != INVENTORY_UNKNOWN_SIZE)
        first++;
    if (first == old->names.count)
        return;
    struct inventory kept = {0};
    uint32_t *numbers = memory_zeroed(old->names.count, sizeof *numbers);
    for (size_t k = 0; k < old->names.count; k++) {
        numbers[k] = NAMES_NONE;
        if (old->objects[k].size == INVENTORY_UNKNOWN_SIZE)
            continue;
        struct span site = span_of(names_get(&old->sites, old->objects[k].site));
        numbers[k] = inventory_add(&kept, site, span_of(names_get(&old->names, k) + site.length));
        inventory_tell_size(&kept, numbers[k], old->objects[k].size);
    }
    size_t count = 0;
    for (size_t i = 0; i < trace->count; i++) {
        trace->requests[count] = trace->requests[i];
        trace->requests[count].object = numbers[trace->requests[i].object];
        count += trace->requests[count].object != NAMES_NONE;
    }
    observer_note(
        observer,
        "skipped %zu of the lines with status 304, since no other line tells their object's size",
        trace->count - count);
    trace->skipped_lines += trace->count - count;
    trace->count = count;
    free(numbers);
    inventory_free(old);
    *old = kept;
}

/* Merges the sorted runs that meet at `middle`. qsort would not keep the order of equals. */
static void merge(struct trace_request *run, size_t middle, size_t count,
                  struct trace_request *spare)
{
    if (run[middle - 1].time <= run[middle].time)
        return;
    memcpy(spare, run, middle * sizeof *run);
    for (size_t left = 0, right = middle, to = 0; left < middle; to++)
        run[to] =
            right < count && run[right].time < spare[left].time ? run[right++] : spare[left++];
}

void trace_sort(struct trace *trace)
{
    struct trace_request *spare = memory_resize(NULL, trace->count, sizeof *spare);
    for (size_t width = 1; width < trace->count; width *= 2)
        for (size_t start = 0; start + width < trace->count; start += 2 * width)
            merge(trace->requests + start, width, MIN(2 * width, trace->count - start), spare);
    free(spare);
}

bool trace_finish(struct trace *trace, const struct observer *observer, struct error *error)
{
    drop_sizeless(trace, observer);
    if (!trace->count)
        return FAIL(error, "the input has no request to work with");
    trace_sort(trace);
    return true;
}

int64_t trace_duration(const struct trace *trace)
{
    return trace->requests[trace->count - 1].time - trace->requests[0].time;
}

void trace_deal(struct trace *trace, size_t sources, const struct observer *observer)
{
    size_t dealt = 0;
    for (size_t i = 0; i < trace->count; i++)
        if (trace->requests[i].source == NAMES_NONE)
            trace->requests[i].source = (uint32_t)(dealt++ % sources);
    if (dealt && sources > 1)
        observer_note(observer, "%zu of %zu requests name no surrogate, and are dealt in turn",
                      dealt, trace->count);
}

void trace_free(struct trace *trace)
{
    inventory_free(&trace->inventory);
    free(trace->requests);
    log_format_free(trace->log_format);
    *trace = (struct trace){0};
}
