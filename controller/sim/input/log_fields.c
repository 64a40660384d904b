#include "controller/sim/input/log_fields.h"

#include <stdlib.h>

#include "controller/sim/input/instants.h"

/* In 1973. A smaller number is more likely a duration or a count. */
#define EARLIEST_SECOND 1e8

enum log_field log_field_named(const struct log_field_name *table, struct span name)
{
    while (table->name && !span_equal_nocase(name, span_of(table->name)))
        table++;
    return table->field;
}

bool log_parse_time(struct span date, struct span time, int64_t *instant)
{
    char text[64];
    size_t start = date.length ? date.length + 1 : 0;
    if (!time.length || start + time.length >= sizeof text)
        return false;
    if (start) {
        memcpy(text, date.data, date.length);
        text[date.length] = ' ';
    }
    memcpy(text + start, time.data, time.length);
    text[start + time.length] = '\0';
    if (instant_parse_date(text, instant))
        return true;
    char *end = NULL;
    double number = strtod(text, &end);
    return !*end && log_is_made_of(time, LOG_DIGITS ".") && number >= EARLIEST_SECOND &&
           instant_of_number(number, instant);
}

struct span log_take_word(struct span *rest)
{
    *rest = span_trim(*rest);
    size_t length = 0;
    while (length < rest->length && rest->data[length] != ' ' && rest->data[length] != '\t')
        length++;
    struct span word = {rest->data, length};
    *rest = span_skip(*rest, length);
    return word;
}

bool log_take_quoted(struct span *rest, struct span *inside)
{
    *rest = span_trim(*rest);
    if (!span_starts_with(*rest, SPAN("\"")))
        return false;
    for (size_t i = 1; i < rest->length; i += rest->data[i] == '\\' ? 2 : 1) {
        if (rest->data[i] == '"') {
            *inside = (struct span){rest->data + 1, i - 1};
            *rest = span_skip(*rest, i + 1);
            return true;
        }
    }
    return false;
}

bool log_is_made_of(struct span text, const char *characters)
{
    for (size_t i = 0; i < text.length; i++)
        if (!text.data[i] || !strchr(characters, text.data[i]))
            return false;
    return text.length > 0;
}
