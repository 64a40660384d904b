#include "controller/sim/input/sheet.h"

#include "common/base/units.h"
#include "controller/sim/input/instants.h"

#define ABSENT SIZE_MAX
#define LARGEST_SIZE (1024 * GIB)

enum {
    LAST_HEADER_LINE = 1000,
    LONGEST_TITLE = 200 /* Each is read once for every synonym. */
};

/* Compares letters and digits only, so that "Size (bytes)" is the synonym "sizebytes". */
static bool spells(struct span title, struct span word)
{
    size_t matched = 0;
    for (size_t i = 0; i < title.length; i++) {
        char c = ascii_lower(title.data[i]);
        if ((c < 'a' || c > 'z') && (c < '0' || c > '9'))
            continue;
        if (matched == word.length || word.data[matched++] != c)
            return false;
    }
    return matched == word.length;
}

static size_t find_title(const struct cells *header, struct span word, size_t from)
{
    for (size_t i = from; i < header->count; i++)
        if (header->items[i].length <= LONGEST_TITLE && spells(header->items[i], word))
            return i;
    return ABSENT;
}

/* The name itself wins over a synonym. `*word` is the one that was found. */
static size_t find_column(const struct cells *header, const struct sheet_column *column,
                          struct span *word)
{
    struct span synonyms = span_of(column->synonyms);
    for (*word = span_of(column->name); word->length; *word = span_cut(&synonyms, ',')) {
        size_t position = find_title(header, *word, 0);
        if (position != ABSENT)
            return position;
    }
    return ABSENT;
}

static bool match_header(struct sheet *sheet)
{
    const char *lack = NULL;
    const char *twice = NULL;
    size_t found = 0;
    for (size_t i = 0; sheet->columns[i].name; i++) {
        struct span word;
        size_t position = sheet->positions[i] =
            find_column(&sheet->header, &sheet->columns[i], &word);
        found += position != ABSENT;
        if (position == ABSENT && !sheet->columns[i].optional && !lack)
            lack = sheet->columns[i].name;
        if (position != ABSENT && find_title(&sheet->header, word, position + 1) != ABSENT)
            twice = sheet->columns[i].name;
    }
    if (lack && found > sheet->nearest_count) {
        sheet->nearest_line = sheet->lines->number;
        sheet->nearest_count = found;
        sheet->nearest_lack = lack;
    }
    return !lack && (!twice || lines_fail(sheet->lines, "there are two columns \"%s\"", twice));
}

static bool try_delimiters(struct sheet *sheet)
{
    struct span line = sheet->lines->line;
    for (const char *delimiter = CELLS_DELIMITERS; *delimiter; delimiter++) {
        /* A title such as "Path, size and requests" is no header, nor "Size and requests by path".
         */
        if (!cells_split(&sheet->header, line, *delimiter) ||
            (*delimiter == ' ' && strpbrk(line.data, ",;\t|")))
            continue;
        sheet->style.delimiter = *delimiter;
        if (!match_header(sheet))
            continue;
        size_t known = 0;
        for (size_t i = 0; sheet->columns[i].name; i++)
            known += sheet->positions[i] != ABSENT;
        if (*delimiter != ' ' || known == sheet->header.count)
            return true;
    }
    return false;
}

bool sheet_try_header(struct sheet *sheet)
{
    return sheet->lines->number <= LAST_HEADER_LINE && try_delimiters(sheet);
}

bool sheet_fail_header(struct sheet *sheet, const char *expected)
{
    struct lines *lines = sheet->lines;
    lines->number = sheet->nearest_count ? sheet->nearest_line : 1;
    if (sheet->nearest_count)
        return lines_fail(lines, "there is no column \"%s\"; expected %s", sheet->nearest_lack,
                          expected);
    return lines_fail(lines, "expected %s", expected);
}

bool sheet_find_header(struct sheet *sheet, const char *expected)
{
    while (lines_next(sheet->lines))
        if (sheet_try_header(sheet))
            return true;
    return sheet_fail_header(sheet, expected);
}

bool sheet_name(struct sheet *sheet, size_t column, const struct names *names, uint32_t *number)
{
    struct span name = sheet_text(sheet, column);
    *number = name.length ? names_match(names, name) : NAMES_NONE;
    return !name.length || *number != NAMES_NONE ||
           lines_fail(sheet->lines, "\"%.80s\" is not among the %ss; the nearest is \"%s\"",
                      name.data, sheet->columns[column].name, names_nearest(names, name.data));
}

/* Joined files repeat it. */
static bool is_header_again(const struct sheet *sheet)
{
    for (size_t i = 0; i < sheet->header.count; i++)
        if (!span_equal_nocase(sheet->header.items[i], cells_get(&sheet->row, i)))
            return false;
    return true;
}

static bool check_row(struct sheet *sheet)
{
    if (sheet->row.count > sheet->header.count)
        return lines_fail(
            sheet->lines,
            "there are %zu cells under a header of %zu; put a value that holds \"%c\" in quotes",
            sheet->row.count, sheet->header.count, sheet->style.delimiter);
    for (size_t i = 0; sheet->columns[i].name; i++)
        if (!sheet->columns[i].optional && !sheet_text(sheet, i).length)
            return lines_fail(sheet->lines, "there is no value for \"%s\"", sheet->columns[i].name);
    return true;
}

bool sheet_next(struct sheet *sheet)
{
    while (lines_next(sheet->lines)) {
        if (cells_is_blank(sheet->lines->line))
            continue;
        if (!cells_read(&sheet->row, sheet->lines, sheet->style.delimiter))
            return false;
        if (sheet->row.count && !is_header_again(sheet))
            return check_row(sheet);
    }
    return false;
}

bool sheet_has(const struct sheet *sheet, size_t column)
{
    return sheet->positions[column] != ABSENT;
}

struct span sheet_text(const struct sheet *sheet, size_t column)
{
    return cells_get(&sheet->row, sheet->positions[column]);
}

static bool fail_cell(struct sheet *sheet, size_t column, const struct error *cause)
{
    return lines_fail(sheet->lines, "%s: %s", sheet->columns[column].name, cause->message);
}

bool sheet_size(struct sheet *sheet, size_t column, int64_t *size)
{
    struct span text = sheet_text(sheet, column);
    struct error cause;
    double number = 0;
    if (text.data[text.length - 1] > '9' && units_parse_size(text.data, size, &cause))
        number = (double)*size;
    else if (!number_parse(text, NUMBER_WHOLE, &sheet->style, &number, &cause))
        return fail_cell(sheet, column, &cause);
    if (number > (double)LARGEST_SIZE)
        return lines_fail(sheet->lines, "%s: \"%s\" is above %s", sheet->columns[column].name,
                          text.data, units_format_size(LARGEST_SIZE).text);
    *size = (int64_t)number;
    return true;
}

bool sheet_count(struct sheet *sheet, size_t column, double *count)
{
    struct error cause;
    return number_parse(sheet_text(sheet, column), NUMBER_COUNT, &sheet->style, count, &cause) ||
           fail_cell(sheet, column, &cause);
}

bool sheet_instant(struct sheet *sheet, size_t column, int64_t *instant)
{
    struct error cause;
    return instant_parse(sheet_text(sheet, column), &sheet->style, instant, &cause) ||
           fail_cell(sheet, column, &cause);
}

void sheet_free(struct sheet *sheet)
{
    cells_free(&sheet->header);
    cells_free(&sheet->row);
}
