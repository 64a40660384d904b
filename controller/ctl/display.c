#include "controller/ctl/display.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "controller/ctl/terminal.h"

enum {
    GAP = 2
};

/* With two decimals, or as many more as it has. */
static void format_money(struct buffer *text, double amount)
{
    buffer_format(text, "%.6f", amount);
    for (int spare = 4; spare > 0 && text->data[text->length - 1] == '0'; spare--)
        text->data[--text->length] = '\0';
}

static void format_seconds(struct buffer *text, double seconds)
{
    if (seconds < 120)
        buffer_format(text, "%.0f s", seconds);
    else if (seconds < 2 * 3600)
        buffer_format(text, "%.0f min", seconds / 60);
    else if (seconds < 2 * 86400)
        buffer_format(text, "%.0f h", seconds / 3600);
    else
        buffer_format(text, "%.0f d", seconds / 86400);
}

static void format_number(struct buffer *text, enum display_format format, double number)
{
    if (format == DISPLAY_SIZE)
        buffer_append_text(text, units_format_size((int64_t)number).text);
    else if (format == DISPLAY_RATIO)
        buffer_format(text, "%.3f", number);
    else if (format == DISPLAY_OFFLOAD && number < 0)
        buffer_append_text(text, "none");
    else if (format == DISPLAY_PERCENT || format == DISPLAY_OFFLOAD)
        buffer_format(text, "%.1f%%", 100 * number);
    else if (format == DISPLAY_MONEY)
        format_money(text, number);
    else if (format == DISPLAY_SECONDS)
        format_seconds(text, number);
    else if (format == DISPLAY_MILLISECONDS)
        buffer_format(text, "%.*f ms", number < 1 && number > -1 && number != 0 ? 2 : 1, number);
    else if (format == DISPLAY_BANDWIDTH)
        buffer_format(text, "%.1f Mbit/s", number / 1e6);
    else
        buffer_format(text, "%.15g", number);
}

/* Replaces `text` by the cell, and returns its width. */
static size_t format_cell(struct buffer *text, enum display_format format, const json_t *value)
{
    buffer_clear(text);
    if (json_is_number(value)) {
        format_number(text, format, json_number_value(value));
        return text->length;
    }
    if (json_is_boolean(value))
        return terminal_append(text, json_is_true(value) ? "yes" : "no");
    if (json_string_length(value))
        return terminal_append(text, json_string_value(value));
    size_t width = 0;
    for (size_t i = 0; i < json_array_size(value); i++) {
        const char *item = json_string_value(json_array_get(value, i));
        width += terminal_append(text, i ? ", " : "");
        width += terminal_append(text, item ? item : "-");
    }
    return width ? width : terminal_append(text, "-");
}

/* `row` is NULL for the titles. */
static size_t format_column(struct buffer *text, const struct display_column *column,
                            const json_t *row)
{
    if (row)
        return format_cell(text, column->format, json_object_get(row, column->field));
    buffer_clear(text);
    return terminal_append(text, column->title);
}

static void print_row(const struct display_column *columns, const size_t *widths, const json_t *row)
{
    struct buffer text = {0};
    size_t owed = 0; /* Spaces are written only before text, so that no line ends with any. */
    for (size_t i = 0; columns[i].title; i++) {
        size_t padding = widths[i] - format_column(&text, &columns[i], row);
        bool to_the_right = columns[i].format != DISPLAY_TEXT;
        printf("%*s%s", (int)(owed + (to_the_right ? padding : 0)), "", buffer_span(&text).data);
        owed = GAP + (to_the_right ? 0 : padding);
    }
    putchar('\n');
    buffer_free(&text);
}

void display_table(const struct display_column *columns, const json_t *rows)
{
    size_t count = 0;
    while (columns[count].title)
        count++;
    size_t *widths = memory_zeroed(count, sizeof *widths);
    struct buffer text = {0};
    for (size_t i = 0; i < count; i++) {
        widths[i] = format_column(&text, &columns[i], NULL);
        for (size_t row = 0; row < json_array_size(rows); row++) {
            size_t width = format_column(&text, &columns[i], json_array_get(rows, row));
            widths[i] = MAX(widths[i], width);
        }
    }
    buffer_free(&text);
    print_row(columns, widths, NULL);
    for (size_t row = 0; row < json_array_size(rows); row++)
        print_row(columns, widths, json_array_get(rows, row));
    free(widths);
}

void display_table_or(const struct display_column *columns, const json_t *rows, const char *empty)
{
    if (json_array_size(rows))
        display_table(columns, rows);
    else
        puts(empty);
}

const char *display_why_empty(const struct command *command, const char *usual)
{
    return command_option(command, OPTION_SEARCH) ? "Nothing matches the search." : usual;
}

void display_record(const struct display_column *columns, const json_t *object)
{
    size_t width = 0;
    for (const struct display_column *column = columns; column->title; column++)
        width = MAX(width, strlen(column->title));
    struct buffer text = {0};
    for (const struct display_column *column = columns; column->title; column++) {
        const json_t *value = json_object_get(object, column->field);
        if (!value)
            continue;
        format_cell(&text, column->format, value);
        printf("%-*s%s\n", (int)(width + GAP), column->title, buffer_span(&text).data);
    }
    buffer_free(&text);
}

void display_lines(const char *prefix, const json_t *list)
{
    for (size_t i = 0; i < json_array_size(list); i++)
        if (json_is_string(json_array_get(list, i)))
            terminal_line(stdout, "%s%s", prefix, json_string_value(json_array_get(list, i)));
}

void display_warnings(const json_t *object)
{
    display_lines("Warning: ", json_object_get(object, "warnings"));
}

json_t *display_with_failures(const json_t *job, const json_t *parts)
{
    double failures = field_number(job, "skipped");
    for (size_t i = 0; i < json_array_size(parts); i++)
        failures += field_number(json_array_get(parts, i), "failed");
    json_t *copy = json_copy((json_t *)job);
    if (failures > 0)
        json_object_set_new(copy, "result",
                            json_sprintf("incomplete: %.0f failed, as listed below", failures));
    return copy;
}

void display_offload_note(const json_t *rows)
{
    bool has_none = false;
    for (size_t i = 0; i < json_array_size(rows); i++)
        has_none |= field_number(json_array_get(rows, i), "origin_offload") < 0;
    if (has_none)
        puts("\nAn offload of \"none\" means that more was fetched from origins than clients were "
             "sent, as just after a push.");
}

void display_unanswered(const json_t *object)
{
    static const struct display_column line[] = {
        {"No answer from:", "unanswered", DISPLAY_TEXT},
        {0},
    };
    if (json_array_size(json_object_get(object, "unanswered")))
        display_record(line, object);
}

void display_json(const struct command *command, const json_t *reply)
{
    (void)command;
    json_dumpf(reply, stdout, JSON_INDENT(2) | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(15));
    putchar('\n');
}

bool display_reply(const struct command *command, json_t *reply,
                   void (*show)(const struct command *command, const json_t *reply))
{
    if (!reply)
        return false;
    (command_option(command, OPTION_JSON) ? display_json : show)(command, reply);
    json_decref(reply);
    return true;
}
