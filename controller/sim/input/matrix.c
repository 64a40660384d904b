#include "controller/sim/input/matrix.h"

#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "controller/placement/placement.h"
#include "controller/sim/input/cells.h"
#include "controller/sim/input/numbers.h"

enum {
    MOST_PLACES = 10000,
    LAST_HEADER_LINE = 1000,
    NOTED_ESTIMATES = 4
};

/* How people and tools write "not measured". So does a zero off the diagonal. */
static const char *const gaps[] = {"",    "-",    "--",   "\xe2\x80\x93", "\xe2\x80\x94",
                                   "?",   "x",    "na",   "n/a",          "#n/a",
                                   "nan", "null", "none", "inf",          "-1"};

struct reading {
    struct matrix *matrix;
    struct lines lines;
    struct number_style style;
    struct cells header;
    struct cells row;
    size_t name_column;
    bool lacks_corner; /* as R writes it: the header starts with the first place */
    bool is_too_wide;  /* a line that might have been the header or the first row */
    bool is_triangle;  /* its first row ends at the diagonal */
    struct column {
        char *row_name;
        size_t cell;     /* in a row */
        char *complaint; /* about the first cell that is no RTT */
        size_t complaint_line;
    } * columns;
};

static bool is_number(struct span text)
{
    struct error unused;
    double number = 0;
    return number_parse(text, NUMBER_MEASURE, &(struct number_style){0}, &number, &unused);
}

static bool is_title(const struct cells *header, struct span name, size_t except)
{
    for (size_t i = 0; i < header->count && name.length; i++)
        if (i != except && names_alike(header->items[i], name))
            return true;
    return false;
}

/* The header is the line above the first row, and that row's name is among its cells. */
static bool is_first_row(struct reading *reading, struct span above, char delimiter)
{
    const struct cells *header = &reading->header;
    const struct cells *row = &reading->row;
    if (!cells_split(&reading->header, above, delimiter) ||
        !cells_split(&reading->row, reading->lines.line, delimiter) || header->count < 2)
        return false;
    if (header->count > MOST_PLACES + 1 || row->count > MOST_PLACES + 1) {
        reading->is_too_wide = true;
        return false;
    }
    /* Words of a title may recur in the line below it, and only numbers tell the two apart. */
    if (delimiter == ' ' && !is_number(cells_get(row, 2)))
        return false;
    reading->style.delimiter = delimiter;
    reading->name_column = 0;
    reading->lacks_corner = row->count > header->count && header->items[0].length &&
                            names_alike(header->items[0], row->items[0]);
    if (reading->lacks_corner)
        return true;
    for (size_t i = 0; i < row->count; i++) {
        if ((i == 0 || !is_number(row->items[i])) && is_title(header, row->items[i], i)) {
            reading->name_column = i;
            return true;
        }
    }
    /* A row that has the shape, so that a misspelt name is reported as such. */
    return row->count == header->count && !is_number(row->items[0]) &&
           is_number(row->items[row->count - 1]) && !is_number(header->items[row->count - 1]);
}

static bool find_first_row(struct reading *reading)
{
    struct lines *lines = &reading->lines;
    struct buffer above = {0};
    bool found = false;
    while (!found && lines->number < LAST_HEADER_LINE && lines_next(lines)) {
        if (cells_is_blank(lines->line))
            continue;
        for (const char *delimiter = CELLS_DELIMITERS; *delimiter && !found; delimiter++)
            found = is_first_row(reading, buffer_span(&above), *delimiter);
        if (found)
            break;
        buffer_clear(&above);
        buffer_append_span(&above, lines->line);
        reading->matrix->header_line = lines->number;
    }
    buffer_free(&above);
    if (found)
        return true;
    lines->number = 1;
    if (reading->is_too_wide)
        return lines_fail(lines, "a matrix may have %d places at most", MOST_PLACES);
    return lines_fail(
        lines, "expected a matrix with the same names in its first row and its first column");
}

static bool read_places(struct reading *reading)
{
    struct matrix *matrix = reading->matrix;
    struct lines *lines = &reading->lines;
    size_t row_line = lines->number;
    lines->number = matrix->header_line;
    reading->columns = memory_zeroed(reading->header.count, sizeof *reading->columns);
    size_t count = 0;
    for (size_t i = 0; i < reading->header.count; i++) {
        struct span name = reading->header.items[i];
        size_t cell = i + reading->lacks_corner;
        if (cell == reading->name_column || (!name.length && cell < reading->name_column))
            continue;
        if (!name.length)
            return lines_fail(lines, "column %zu has no name", i + 1);
        if (!cells_check_text(lines, name))
            return false;
        if (names_add(&matrix->places, name) != count)
            return lines_fail(lines, "there are two columns \"%.80s\"", name.data);
        reading->columns[count++].cell = cell;
    }
    if (!count)
        return lines_fail(lines, "the header names no place");
    lines->number = row_line;
    matrix->row_lines = memory_zeroed(count, sizeof *matrix->row_lines);
    matrix->rtt = memory_zeroed(count * count, sizeof *matrix->rtt);
    for (size_t i = 0; i < count * count; i++)
        matrix->rtt[i] = i / count == i % count ? 0 : MATRIX_MISSING;
    return true;
}

static bool read_cell(struct reading *reading, struct span text, int64_t *rtt, struct error *cause)
{
    for (size_t i = 0; i < COUNT_OF(gaps); i++)
        if (span_equal_nocase(text, span_of(gaps[i])))
            return true;
    if (text.length > 2 && span_equal_nocase(span_skip(text, text.length - 2), SPAN("ms")))
        text = span_trim((struct span){text.data, text.length - 2});
    double milliseconds = 0;
    if (!number_parse(text, NUMBER_MEASURE, &reading->style, &milliseconds, cause))
        return false;
    if (milliseconds * MILLISECOND > PLACEMENT_MAX_RTT)
        return FAIL(cause, "\"%s\" is over a minute; RTTs are in milliseconds", text.data);
    if (milliseconds > 0)
        *rtt = MAX(llround(milliseconds * MILLISECOND), 1);
    return true;
}

/* A row that stops short may be one of a triangle, but more likely it has lost a cell. */
static bool is_cut_short(struct reading *reading, size_t asker, size_t width)
{
    size_t cells = 1;
    for (const char *c = reading->lines.line.data; *c; c++)
        cells += *c == reading->style.delimiter;
    cells = reading->style.delimiter == ' ' ? reading->row.count : cells;
    size_t diagonal = reading->columns[asker].cell;
    bool ends_there = reading->row.count == diagonal || reading->row.count == diagonal + 1;
    if (asker == 0)
        reading->is_triangle = ends_there;
    return cells < width && !(reading->is_triangle && ends_there);
}

static bool read_row(struct reading *reading)
{
    struct matrix *matrix = reading->matrix;
    struct lines *lines = &reading->lines;
    if (!cells_read(&reading->row, lines, reading->style.delimiter))
        return false;
    struct span name = cells_get(&reading->row, reading->name_column);
    uint32_t asker = names_match(&matrix->places, name);
    if (asker == NAMES_NONE)
        return lines_fail(lines, "the row \"%.80s\" has no column; the nearest is \"%s\"",
                          name.data, names_nearest(&matrix->places, name.data));
    if (matrix->row_lines[asker])
        return lines_fail(lines, "\"%.80s\" already has a row, in line %zu", name.data,
                          matrix->row_lines[asker]);
    matrix->row_lines[asker] = lines->number;
    reading->columns[asker].row_name = span_copy(name);
    size_t count = matrix->places.count;
    size_t width = MAX(reading->columns[count - 1].cell, reading->name_column) + 1;
    if (reading->row.count > width || is_cut_short(reading, asker, width))
        return lines_fail(lines, "there are %zu cells under a header of %zu", reading->row.count,
                          width);
    for (size_t i = 0; i < count; i++) {
        struct column *column = &reading->columns[i];
        struct error cause;
        if (!read_cell(reading, cells_get(&reading->row, column->cell),
                       &matrix->rtt[asker * count + i], &cause) &&
            !column->complaint) {
            column->complaint = memory_copy_text(cause.message);
            column->complaint_line = lines->number;
        }
    }
    return true;
}

bool matrix_is_place(const struct matrix *matrix, uint32_t place)
{
    size_t count = matrix->places.count;
    for (size_t i = 0; i < count; i++)
        if (i != place && matrix->rtt[i * count + place] != MATRIX_MISSING)
            return true;
    return matrix->row_lines[place] != 0;
}

/* Only now is it known which columns hold remarks, and may have any text. */
static void judge_columns(struct reading *reading)
{
    const struct names *places = &reading->matrix->places;
    for (uint32_t i = 0; i < places->count; i++) {
        struct column *column = &reading->columns[i];
        if (column->complaint && matrix_is_place(reading->matrix, i)) {
            reading->lines.number = column->complaint_line;
            lines_fail(&reading->lines, "%.80s: %s", names_get(places, i), column->complaint);
        }
        free(column->complaint);
    }
}

/* A header is the more likely of the two to have been put in capitals. */
static void spell_as_rows_do(struct reading *reading)
{
    struct names *places = &reading->matrix->places;
    struct names respelt = {0};
    for (size_t i = 0; i < places->count; i++) {
        char *name = reading->columns[i].row_name;
        names_add(&respelt, span_of(name ? name : names_get(places, i)));
        free(name);
    }
    names_free(places);
    *places = respelt;
}

bool matrix_read(struct matrix *matrix, const char *path, const struct observer *observer,
                 struct error *error)
{
    *matrix = (struct matrix){0};
    struct reading reading = {.matrix = matrix};
    if (!lines_open(&reading.lines, path, observer, error))
        return false;
    matrix->path = reading.lines.path;
    if (find_first_row(&reading) && read_places(&reading)) {
        do {
            if (!cells_is_blank(reading.lines.line))
                read_row(&reading);
        } while (lines_next(&reading.lines));
        judge_columns(&reading);
        spell_as_rows_do(&reading);
    }
    free(reading.columns);
    cells_free(&reading.header);
    cells_free(&reading.row);
    return lines_close(&reading.lines);
}

bool matrix_find(const struct matrix *matrix, const char *name, uint32_t *place,
                 struct error *error)
{
    *place = names_match(&matrix->places, span_of(name));
    return *place != NAMES_NONE || FAIL(error, "%s has no place \"%.80s\"; the nearest is \"%s\"",
                                        matrix->path, name, names_nearest(&matrix->places, name));
}

static int64_t either_way(const struct matrix *matrix, size_t a, size_t b)
{
    int64_t forward = matrix->rtt[a * matrix->places.count + b];
    return forward != MATRIX_MISSING ? forward : matrix->rtt[b * matrix->places.count + a];
}

/* Returns the third place, or NAMES_NONE. */
static uint32_t shortest_detour(const struct matrix *matrix, size_t a, size_t b, int64_t *rtt)
{
    uint32_t best = NAMES_NONE;
    for (uint32_t via = 0; via < matrix->places.count; via++) {
        int64_t first = either_way(matrix, a, via);
        int64_t second = either_way(matrix, via, b);
        if (first != MATRIX_MISSING && second != MATRIX_MISSING &&
            (best == NAMES_NONE || first + second < *rtt)) {
            best = via;
            *rtt = first + second;
        }
    }
    return best;
}

bool matrix_rtt(struct matrix *matrix, uint32_t asker, uint32_t answerer, int64_t *rtt,
                const struct observer *observer, struct error *error)
{
    *rtt = either_way(matrix, asker, answerer);
    if (matrix->rtt[asker * matrix->places.count + answerer] != MATRIX_MISSING)
        return true;
    uint32_t via =
        *rtt == MATRIX_MISSING ? shortest_detour(matrix, asker, answerer, rtt) : NAMES_NONE;
    size_t line = matrix->row_lines[asker] ? matrix->row_lines[asker] : matrix->header_line;
    struct error gap;
    error_set(&gap, "%s:%zu: the RTT from %.80s to %.80s is missing or zero", matrix->path, line,
              names_get(&matrix->places, asker), names_get(&matrix->places, answerer));
    if (*rtt == MATRIX_MISSING)
        return FAIL(error, "%s, and cannot be estimated; fill it in", gap.message);
    if (++matrix->estimates <= NOTED_ESTIMATES)
        observer_note(observer, "%s; taking %g ms, %s%s", gap.message, (double)*rtt / MILLISECOND,
                      via == NAMES_NONE ? "as in the other direction" : "by way of ",
                      via == NAMES_NONE ? "" : names_get(&matrix->places, via));
    return true;
}

void matrix_note_estimates(const struct matrix *matrix, const struct observer *observer)
{
    if (matrix->estimates > NOTED_ESTIMATES)
        observer_note(observer, "%s: %zu RTTs in all were estimated in these ways", matrix->path,
                      matrix->estimates);
}

void matrix_free(struct matrix *matrix)
{
    names_free(&matrix->places);
    free(matrix->rtt);
    free(matrix->row_lines);
    *matrix = (struct matrix){0};
}
