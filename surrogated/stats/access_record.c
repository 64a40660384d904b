#include "surrogated/stats/access_record.h"

#include <inttypes.h>
#include <jansson.h>
#include <sys/param.h>
#include <time.h>

#include "common/base/clock.h"
#include "common/base/timestamp.h"
#include "common/protocol/source.h"

/* Only printable ASCII comes out, and no quote, so what a client sent stays inside its field. */
static void append_escaped(struct buffer *out, struct span text, bool is_json)
{
    size_t length = MIN(text.length, (size_t)ACCESS_LONGEST_TEXT);
    size_t plain = 0;
    for (size_t i = 0; i < length; i++) {
        unsigned char c = (unsigned char)text.data[i];
        if (c >= ' ' && c <= '~' && c != '"' && c != '\\')
            continue;
        buffer_append(out, text.data + plain, i - plain);
        buffer_format(out, is_json ? "\\u%04X" : "\\x%02X", c);
        plain = i + 1;
    }
    if (length > plain)
        buffer_append(out, text.data + plain, length - plain);
}

/* In seconds with six decimals, or three. This costs a fraction of what printf's %f does. */
static void append_seconds(struct buffer *out, int64_t time, bool has_six)
{
    int64_t scale = has_six ? SECOND : SECOND / MILLISECOND;
    int64_t units = has_six ? time : time / MILLISECOND + (time % MILLISECOND >= MILLISECOND / 2);
    buffer_append_number(out, units / scale);
    size_t point = out->length;
    buffer_append_number(out, scale + units % scale); /* a 1, and then every decimal */
    out->data[point] = '.';
}

/* ---- Combined ---- */

static void append_time(struct buffer *out, int64_t time)
{
    time_t seconds = time / SECOND;
    struct tm parts;
    gmtime_r(&seconds, &parts);
    char text[40];
    buffer_append(out, text, strftime(text, sizeof text, "%d/%b/%Y:%H:%M:%S +0000", &parts));
}

static void append_quoted(struct buffer *out, struct span text)
{
    buffer_append_text(out, " \"");
    append_escaped(out, text.length ? text : SPAN("-"), false);
    buffer_append_text(out, "\"");
}

void access_record_write_combined(struct buffer *out, const struct access_record *record,
                                  bool with_ids)
{
    const struct access_facts *facts = &record->facts;
    const struct span *texts = record->texts;
    buffer_append_text(out, address_format_host(&facts->client).text);
    buffer_append_text(out, " - - [");
    append_time(out, facts->time);
    buffer_append_text(out, "] \"");
    if (facts->protocol) {
        append_escaped(out, texts[ACCESS_METHOD], false);
        buffer_append_text(out, " ");
        append_escaped(out, texts[ACCESS_TARGET], false);
        buffer_append_text(out, " ");
    }
    buffer_format(out, "%s\" %d %" PRId64, facts->protocol ? facts->protocol : "-", facts->status,
                  facts->bytes);
    append_quoted(out, texts[ACCESS_REFERER]);
    append_quoted(out, texts[ACCESS_USER_AGENT]);
    buffer_append_text(out, " ");
    buffer_append_text(out, facts->outcome);
    buffer_append_text(out, " ");
    append_seconds(out, facts->duration, false);
    append_quoted(out, texts[ACCESS_HOST]);
    if (with_ids) {
        struct span at_origin = texts[ACCESS_ORIGIN_ID];
        buffer_append_text(out, " ");
        buffer_append_span(out, texts[ACCESS_ID]);
        buffer_append_text(out, " ");
        buffer_append_span(out, at_origin.length ? at_origin : SPAN("-"));
    }
    buffer_append_text(out, "\n");
}

/* ---- JSON ---- */

/* False if there is no value, and null stands in its place. */
static bool begin_member(struct buffer *out, const char *name, bool has_value)
{
    buffer_append_text(out, ",\"");
    buffer_append_text(out, name);
    buffer_append_text(out, has_value ? "\":" : "\":null");
    return has_value;
}

static void append_member(struct buffer *out, const char *name, struct span text)
{
    begin_member(out, name, true);
    buffer_append_text(out, "\"");
    append_escaped(out, text, true);
    buffer_append_text(out, "\"");
}

static void append_member_or_null(struct buffer *out, const char *name, struct span text)
{
    if (text.length)
        append_member(out, name, text);
    else
        begin_member(out, name, false);
}

/* A rule's name or prefix comes from JSON, and so is UTF-8, which its bytes' escapes would garble.
 */
static void append_rule(struct buffer *out, struct span rule)
{
    rule.length = MIN(rule.length, (size_t)ACCESS_LONGEST_TEXT);
    bool is_for_jansson =
        !span_is_ascii(rule) && !memchr(rule.data, 0x7f, rule.length); /* it keeps DEL */
    json_t *text = is_for_jansson ? json_stringn(rule.data, rule.length) : NULL;
    char *encoded = text ? json_dumps(text, JSON_ENCODE_ANY | JSON_ENSURE_ASCII) : NULL;
    if (encoded && begin_member(out, "rule", true))
        buffer_append_text(out, encoded);
    else
        append_member_or_null(out, "rule", rule);
    free(encoded);
    json_decref(text);
}

static void append_request(struct buffer *out, const struct access_record *record)
{
    const struct span *texts = record->texts;
    append_member(out, "scheme", record->facts.is_secure ? SPAN("https") : SPAN("http"));
    append_member(out, "host", texts[ACCESS_HOST]);
    append_member(out, "method", texts[ACCESS_METHOD]);
    append_member(out, "target", texts[ACCESS_TARGET]);
    append_member(out, "protocol", span_of(record->facts.protocol));
    append_member(out, "referer", texts[ACCESS_REFERER]);
    append_member(out, "user_agent", texts[ACCESS_USER_AGENT]);
}

static void append_origin(struct buffer *out, const struct access_record *record)
{
    append_member_or_null(out, "origin_request_id", record->texts[ACCESS_ORIGIN_ID]);
    if (begin_member(out, "origin_status", record->facts.origin_status))
        buffer_append_number(out, record->facts.origin_status);
    if (begin_member(out, "origin_seconds", record->facts.origin_time))
        append_seconds(out, record->facts.origin_time, true);
}

void access_record_write_json(struct buffer *out, const struct access_record *record,
                              const char *surrogate)
{
    const struct access_facts *facts = &record->facts;
    buffer_append_text(out, "{\"time\":\"");
    buffer_append_text(out, timestamp_format_finely(facts->time).text);
    buffer_append_text(out, "\"");
    append_member(out, "client", span_of(address_format_host(&facts->client).text));
    if (facts->protocol)
        append_request(out, record);
    buffer_format(out, ",\"status\":%d,\"bytes\":%" PRId64, facts->status, facts->bytes);
    append_member(out, "cache", span_of(facts->outcome));
    begin_member(out, "seconds", true);
    append_seconds(out, facts->duration, true);
    append_member(out, "request_id", record->texts[ACCESS_ID]);
    append_member(out, "surrogate", span_of(surrogate));
    append_member_or_null(out, "site", span_of(facts->site ? facts->site : ""));
    append_member(out, "source", span_of(source_names[facts->source]));
    append_rule(out, record->texts[ACCESS_RULE]);
    append_origin(out, record);
    buffer_append_text(out, "}\n");
}
