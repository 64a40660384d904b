/* What the logs read: a syslog target, a shield's trace, a search and a cursor. And what they
 * write. */
#include "common/base/json_fields.h"
#include "controller/logs/log_cursor.h"
#include "surrogated/http/origin_trace.h"
#include "surrogated/stats/log_search.h"
#include "surrogated/stats/syslog.h"
#include "tests/fuzz/fuzz.h"

static void read_trace(struct span input)
{
    struct origin_trace trace = origin_trace_parse(input);
    struct buffer line = {0};
    origin_trace_write_field(&line, &trace);
    struct span rest = buffer_span(&line);
    for (struct span name, value; field_next_line(&rest, &name, &value);) {
        struct origin_trace again = origin_trace_parse(value);
        assert(span_equal(origin_trace_id(&again), origin_trace_id(&trace)) &&
               again.status == trace.status && again.time == trace.time);
    }
    buffer_free(&line);
}

static void read_cursor(struct span input)
{
    char *text = span_copy(input);
    if (log_cursor_check(text, &(struct error){0})) {
        int64_t stamp = log_cursor_find(text, "paris");
        struct buffer again = {0};
        log_cursor_begin(&again);
        log_cursor_add(&again, "paris", stamp);
        assert(stamp >= 0 && log_cursor_find(again.data, "paris") == stamp);
        buffer_free(&again);
    }
    free(text);
}

static void check_line(struct buffer *line)
{
    for (size_t i = 0; i + 1 < line->length; i++)
        assert(line->data[i] >= ' ' && line->data[i] <= '~');
    buffer_clear(line);
}

/* The input is both a question, and every text of the one request that it is about. */
static void search(struct span input)
{
    struct access_record record = {.facts = {.time = FUZZ_NOW,
                                             .outcome = "origin",
                                             .protocol = "HTTP/1.1",
                                             .site = "shop",
                                             .status = 404}};
    address_parse_host(SPAN("192.0.2.1"), &record.facts.client);
    for (size_t i = 0; i < ACCESS_TEXT_COUNT; i++)
        record.texts[i] = input;
    record.texts[ACCESS_ID] = record.texts[ACCESS_ORIGIN_ID] =
        request_id_is_valid(input) ? input : SPAN("1");
    struct buffer line = {0};
    access_record_write_combined(&line, &record, true);
    check_line(&line);
    access_record_write_json(&line, &record, "paris");
    json_t *row = json_loads(line.data, JSON_ALLOW_NUL, NULL);
    assert(field_integer(row, "status") == 404);
    check_line(&line);
    json_decref(row);
    buffer_free(&line);

    struct recent_requests *recent = recent_requests_create(1, 0);
    for (int i = 0; i < 8; i++)
        recent_requests_add(recent, 0, &record, clock_steady());
    json_t *question = json_loadb(input.data, input.length, 0, NULL);
    json_decref(log_search_answer(recent, question, "paris"));
    json_decref(question);
    recent_requests_free(recent);
}

void fuzz_logs(struct span input)
{
    struct syslog_options options;
    if (syslog_parse(input, &options, &(struct error){0}))
        assert(options.priority >= 0 && options.priority <= 191 &&
               (options.path[0] || options.host[0]));
    read_trace(input);
    read_cursor(input);
    search(input);
}
