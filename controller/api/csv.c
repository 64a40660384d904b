#include "controller/api/csv.h"

#include <inttypes.h>

#include "common/base/csv_text.h"
#include "common/base/timestamp.h"

static bool is_month_and_number(struct span text)
{
    static const char months[] = "janfebmaraprmayjunjulaugsepoctnovdec";
    bool has_month = false;
    for (const char *month = months; *month; month += 3)
        has_month |= span_starts_with_nocase(text, (struct span){month, 3});
    return has_month && strchr("0123456789", text.data[text.length - 1]);
}

/*
 * Quotes do not stop a spreadsheet from running "=1+1", or from making 7 of "007" and a date of
 * "mar-1". An apostrophe does. Our own instants are safe, and programs read them.
 */
static bool needs_apostrophe(const char *text)
{
    struct span whole = span_of(text);
    if (!*text ||
        (text[whole.length - 1] == 'Z' && timestamp_parse(text, &(int64_t){0}, &(struct error){0})))
        return false;
    bool starts_with_letter = *text & 0x80 ? !csv_text_may_run(text)
                                           : ascii_lower(*text) >= 'a' && ascii_lower(*text) <= 'z';
    return !starts_with_letter || is_month_and_number(whole) ||
           span_equal_nocase(whole, SPAN("true")) || span_equal_nocase(whole, SPAN("false"));
}

static void write_text(struct buffer *out, const char *text)
{
    csv_text_quote(out, text, needs_apostrophe(text));
}

static void write_cell(struct buffer *out, const json_t *value)
{
    if (json_is_integer(value)) {
        buffer_format(out, "%" PRId64, (int64_t)json_integer_value(value));
    } else if (json_is_real(value)) {
        buffer_format(out, "%.15g", json_real_value(value));
    } else if (json_is_string(value)) {
        write_text(out, json_string_value(value));
    } else if (json_is_array(value)) {
        struct buffer joined = {0};
        for (size_t i = 0; i < json_array_size(value); i++)
            buffer_format(&joined, "%s%s", i ? "; " : "",
                          json_string_value(json_array_get(value, i)));
        write_text(out, buffer_span(&joined).data);
        buffer_free(&joined);
    }
}

char *csv_format(const struct schema_field *columns, const json_t *rows)
{
    struct buffer out = {0};
    for (const struct schema_field *column = columns; column->name; column++)
        buffer_format(&out, "%s%s", column->name, column[1].name ? "," : "\r\n");
    for (size_t i = 0; i < json_array_size(rows); i++) {
        for (const struct schema_field *column = columns; column->name; column++) {
            write_cell(&out, json_object_get(json_array_get(rows, i), column->name));
            buffer_append_text(&out, column[1].name ? "," : "\r\n");
        }
    }
    return out.data;
}
