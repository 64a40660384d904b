#include "controller/sim/input/cells.h"

#include <jansson.h>
#include <stdlib.h>

#include "common/base/memory.h"

enum {
    MOST_JOINED_LINES = 100,
    MOST_CELLS = 65536 /* four times a spreadsheet's widest row */
};

/* The length of the space, tab or no-break space at `text`, or 0. */
static size_t space_at(const char *text)
{
    return ascii_is_blank(*text) ? 1 : text[0] == '\xc2' && text[1] == '\xa0' ? 2 : 0;
}

static void add(struct cells *cells, char *start, char *end)
{
    while (end > start && (ascii_is_blank(end[-1]) || (end - start > 1 && space_at(end - 2) == 2)))
        end -= end[-1] == '\xa0' ? 2 : 1;
    *end = '\0';
    while (space_at(start))
        start += space_at(start);
    if (cells->count == cells->capacity) {
        cells->capacity = 2 * cells->capacity + 8;
        cells->items = memory_resize(cells->items, cells->capacity, sizeof *cells->items);
    }
    cells->items[cells->count++] = (struct span){start, (size_t)(end - start)};
}

/* Copies what stands between the quotes at `from` to `*to`. Returns what follows, or NULL. */
static char *unquote(char *from, char **to)
{
    for (from++; *from; *(*to)++ = *from++)
        if (*from == '"' && *++from != '"')
            return from;
    return NULL;
}

bool cells_split(struct cells *cells, struct span line, char delimiter)
{
    cells->count = 0;
    buffer_clear(&cells->text);
    buffer_append_span(&cells->text, line);
    char *from = cells->text.data;
    for (bool more = line.length > 0; more; from++) {
        if (cells->count == MOST_CELLS)
            return false;
        while (space_at(from) && (*from != delimiter || delimiter == ' '))
            from += space_at(from);
        char *start = from;
        char *to = from;
        if (*from == '"')
            from = unquote(from, &to);
        if (!from)
            return false;
        while (*from && *from != delimiter)
            *to++ = *from++;
        more = *from != '\0';
        add(cells, start, to);
    }
    while (cells->count && !cells->items[cells->count - 1].length)
        cells->count--;
    return true;
}

bool cells_read(struct cells *cells, struct lines *lines, char delimiter)
{
    if (memchr(lines->line.data, '\0', lines->line.length))
        return lines_fail(lines, "this is not text; save the file as UTF-8");
    if (cells_split(cells, lines->line, delimiter))
        return true;
    size_t first = lines->number;
    struct buffer joined = {0};
    buffer_append_span(&joined, lines->line);
    bool closed = false;
    while (!closed && cells->count < MOST_CELLS && lines->number - first < MOST_JOINED_LINES &&
           lines_next(lines) && joined.length + lines->line.length < LINES_LONGEST) {
        buffer_format(&joined, "\n%s", lines->line.data);
        closed = cells_split(cells, buffer_span(&joined), delimiter);
    }
    buffer_free(&joined);
    if (closed)
        return true;
    lines->number = first;
    if (cells->count == MOST_CELLS)
        return lines_fail(lines, "the row has more than %d cells", MOST_CELLS);
    return lines_fail(lines, "a quote is not closed");
}

struct span cells_get(const struct cells *cells, size_t index)
{
    return index < cells->count ? cells->items[index] : SPAN("");
}

bool cells_is_blank(struct span line)
{
    /* "#N/A,/a,1" is a damaged row, and no comment. */
    if (line.data[0] == '#')
        return strchr("# ", line.data[1]) || !strpbrk(line.data, ",;\t|");
    /* Markdown's fences get pasted along, and some tools end a file with the DOS mark for that. */
    return strspn(line.data, CELLS_DELIMITERS "\"`\x1a") == line.length;
}

bool cells_check_text(struct lines *lines, struct span text)
{
    unsigned char bits = 0;
    for (size_t i = 0; i < text.length; i++) {
        if (text.data[i] == '\n')
            return lines_fail(lines, "\"%.60s\" runs over several lines; is a quote astray?",
                              text.data);
        bits |= (unsigned char)text.data[i];
    }
    if (bits < 0x80)
        return true;
    json_t *checked = json_stringn(text.data, text.length);
    bool valid = checked != NULL;
    json_decref(checked);
    return valid || lines_fail(lines, "\"%.60s\" is not UTF-8; save the file as UTF-8", text.data);
}

void cells_free(struct cells *cells)
{
    free(cells->items);
    buffer_free(&cells->text);
    *cells = (struct cells){0};
}
