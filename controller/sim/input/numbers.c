#include "controller/sim/input/numbers.h"

#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"

enum {
    LONGEST_NUMBER = 64
};

/* Spaces of three widths and two apostrophes. They stand only between thousands. */
static const char *const spacers[] = {" ", "\xc2\xa0", "\xe2\x80\xaf", "'", "\xe2\x80\x99"};

static size_t digits_at(const char *text)
{
    return strspn(text, "0123456789");
}

/* Copies the text with each spacer as one space. */
static void simplify(struct span text, char *copy)
{
    while (text.length) {
        size_t spacer = 0;
        for (size_t i = 0; i < COUNT_OF(spacers) && !spacer; i++)
            spacer = span_starts_with(text, span_of(spacers[i])) ? strlen(spacers[i]) : 0;
        *copy++ = (char)(spacer ? ' ' : *text.data);
        text = span_skip(text, spacer ? spacer : 1);
    }
    *copy = '\0';
}

static bool is_doubtful(const char *text)
{
    size_t leading = digits_at(text);
    return leading >= 1 && leading <= 3 && *text != '0' &&
           (text[leading] == '.' || text[leading] == ',') && digits_at(text + leading + 1) == 3 &&
           !text[leading + 4];
}

/* The last point or comma, unless it is one of several alike. Else 0. */
static char evident_decimal_mark(const char *text)
{
    const char *last = NULL;
    for (const char *mark = text; (mark = strpbrk(mark, ".,")); mark++)
        last = mark;
    return (char)(last && strchr(text, *last) == last ? *last : '\0');
}

/* The file's decimal mark, for a doubtful number that has `mark`. 0 if there is no telling. */
static char presumed_decimal_mark(char mark, enum number_kind kind,
                                  const struct number_style *style)
{
    char native = style->delimiter == ';' ? ',' : '.';
    if (kind == NUMBER_MEASURE)
        return mark;
    if (kind == NUMBER_COUNT)
        return (char)(style->decimal_mark ? style->decimal_mark : mark == native ? native : '\0');
    bool is_telling = style->delimiter == ',' || style->delimiter == ';';
    return (char)(is_telling && mark != native && mark != style->decimal_mark ? native : '\0');
}

/* Rewrites the text as C does it, and reads that. */
static bool convert(char *text, char decimal_mark, double *number)
{
    char *to = text;
    bool in_fraction = false;
    for (const char *from = text; *from; from++) {
        if (*from == decimal_mark) {
            *to++ = '.';
            in_fraction = true;
        } else if (!strchr("., ", *from)) {
            *to++ = *from;
        } else if (in_fraction || from == text || digits_at(from + 1) != 3) {
            return false;
        }
    }
    *to = '\0';
    char *end = NULL;
    *number = strtod(text, &end);
    return end != text && !*end && !text[strspn(text, "0123456789.eE+-")] && isfinite(*number);
}

bool number_parse(struct span text, enum number_kind kind, struct number_style *style,
                  double *number, struct error *error)
{
    int64_t whole = 0;
    if (span_to_number(text, &whole)) {
        *number = (double)whole;
        return true;
    }
    if (text.length >= LONGEST_NUMBER)
        return FAIL(error, "\"%.60s\" is not a number", text.data);
    char copy[LONGEST_NUMBER] = "";
    simplify(text, copy);
    char mark = evident_decimal_mark(copy);
    bool doubtful = is_doubtful(copy);
    char decimal_mark = (char)(doubtful ? presumed_decimal_mark(mark, kind, style) : mark);
    if (doubtful && !decimal_mark)
        return FAIL(
            error,
            "\"%.*s\" may have decimals or thousands; save numbers without marks between thousands",
            SPAN_ARGS(text));
    if (!convert(copy, decimal_mark, number))
        return FAIL(error, "\"%.*s\" is not a number", SPAN_ARGS(text));
    if (*number < 0)
        return FAIL(error, "\"%.*s\" is negative", SPAN_ARGS(text));
    if (kind == NUMBER_WHOLE && *number != floor(*number))
        return FAIL(error, "\"%.*s\" is not a whole number", SPAN_ARGS(text));
    if (!mark || mark != decimal_mark)
        return true;
    if (style->decimal_mark && style->decimal_mark != mark)
        return FAIL(error,
                    "\"%.*s\" has \"%c\" where earlier numbers have the decimal mark \"%c\"; use "
                    "one of them, and none between thousands",
                    SPAN_ARGS(text), mark, style->decimal_mark);
    style->decimal_mark = mark;
    return true;
}
