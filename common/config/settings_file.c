#include "common/config/settings_file.h"

#include <ctype.h>
#include <ini.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/text_file.h"
#include "common/base/units.h"

struct parse {
    struct span rest;
    int line;
    char *line_text;
    char *section;
    settings_file_visitor *visit;
    void *context;
    struct error *error;
    int failed_line;
};

/* inih neither reports a section without keys nor keeps a long name whole, so that is done here. */
static void enter_section(struct parse *parse, struct span line)
{
    const char *end = memchr(line.data, ']', line.length);
    if (!end)
        return;
    free(parse->section);
    parse->section = span_copy(span_trim((struct span){line.data + 1, end - line.data - 1}));
    if (!parse->visit(parse->context, parse->section, NULL, NULL, parse->error)) {
        error_prefix(parse->error, "[%s]", parse->section);
        parse->failed_line = parse->line;
    }
}

/* Hands inih one line, without the indentation that it would take for a continued value. */
static char *next_line(char *out, int size, void *context)
{
    struct parse *parse = context;
    if (parse->rest.length == 0 || parse->failed_line)
        return NULL;
    struct span line = span_trim(span_cut(&parse->rest, '\n'));
    while (line.length && isspace((unsigned char)line.data[0]))
        line = span_skip(line, 1);
    parse->line++;
    if (span_starts_with(line, SPAN("#")) || span_starts_with(line, SPAN(";")))
        line.length = 0;
    if (line.length + 2 > (size_t)size) {
        error_set(parse->error, "the line is longer than %d bytes; a list can repeat its key",
                  size - 2);
        parse->failed_line = parse->line;
        return NULL;
    }
    if (span_starts_with(line, SPAN("[")))
        enter_section(parse, line);
    free(parse->line_text);
    parse->line_text = span_copy(line);
    snprintf(out, (size_t)size, "%.*s\n", SPAN_ARGS(line));
    return out;
}

/*
 * The value on a line that inih has accepted, without quotes and comment. inih's own keeps a "#"
 * comment, and ends at a ";" even between quotes.
 */
static char *read_value(const char *line)
{
    const char *value = line + strcspn(line, "=:") + 1;
    value += strspn(value, " \t");
    const char *quote_end = *value == '"' || *value == '\'' ? strchr(value + 1, *value) : NULL;
    struct span text = span_of(value);
    for (const char *c = quote_end ? quote_end : value; *c; c++) {
        bool after_blank = ascii_is_blank(c[-1]);
        if ((*c == '#' && (after_blank || c == value)) || (*c == ';' && after_blank)) {
            text = span_trim((struct span){value, (size_t)(c - value)});
            break;
        }
    }
    if (quote_end && quote_end + 1 == text.data + text.length)
        text = (struct span){value + 1, text.length - 2};
    return span_copy(text);
}

static int on_key(void *context, const char *section, const char *name, const char *value)
{
    (void)section;
    (void)value;
    struct parse *parse = context;
    char *key = span_copy(span_of(name));
    for (char *c = key; *c && *c != '.'; c++)
        *c = (char)(*c == '-' ? '_' : ascii_lower(*c));
    char *cleaned = read_value(parse->line_text);
    if (!parse->visit(parse->context, parse->section, key, cleaned, parse->error)) {
        error_prefix(parse->error, "%s", name);
        parse->failed_line = parse->line;
    }
    free(cleaned);
    free(key);
    return !parse->failed_line;
}

bool settings_file_read(const char *path, settings_file_visitor *visit, void *context,
                        struct error *error)
{
    struct buffer text = {0};
    if (!text_file_read(path, 4 * MIB, &text, error))
        return false;
    struct parse parse = {
        .rest = buffer_span(&text),
        .section = span_copy(SPAN("")),
        .visit = visit,
        .context = context,
        .error = error,
    };
#if HAVE_DECL_INI_MAX_LINE
    ini_max_line = 16384;
#endif
    int bad_line = ini_parse_stream(next_line, &parse, on_key, &parse);
    if (bad_line && (!parse.failed_line || bad_line < parse.failed_line)) {
        error_set(error, "expected \"key = value\" or \"[section]\"");
        parse.failed_line = bad_line;
    }
    if (parse.failed_line)
        error_prefix(error, "%s:%d", path, parse.failed_line);
    free(parse.section);
    free(parse.line_text);
    buffer_free(&text);
    return !parse.failed_line;
}
