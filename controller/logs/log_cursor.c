#include "controller/logs/log_cursor.h"

#include <xxhash.h>

#define VERSION "1"
#define DIGITS "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz-_"

/* A name stands as a hash, so that the cursor of a large fleet still fits in a URL. */
enum {
    DIGIT_BITS = 6,
    NAME_DIGITS = 6,
    STAMP_DIGITS = 11,
    PLACE_DIGITS = NAME_DIGITS + STAMP_DIGITS
};

static void write_number(char *room, int digits, uint64_t number)
{
    for (; digits--; number >>= DIGIT_BITS)
        room[digits] = DIGITS[number % (1 << DIGIT_BITS)];
}

static void write_name(char *room, const char *surrogate)
{
    write_number(room, NAME_DIGITS, XXH3_64bits(surrogate, strlen(surrogate)));
}

static int64_t read_stamp(const char *text)
{
    static const char digits[] = DIGITS;
    uint64_t number = 0;
    for (int i = 0; i < STAMP_DIGITS; i++)
        number = number << DIGIT_BITS | (uint64_t)(strchr(digits, text[i]) - digits);
    return (int64_t)(number & INT64_MAX);
}

bool log_cursor_check(const char *cursor, struct error *error)
{
    size_t length = strlen(cursor);
    return (cursor[0] == VERSION[0] && strspn(cursor, DIGITS) == length &&
            length % PLACE_DIGITS == strlen(VERSION)) ||
           FAIL(error, "must be the \"next\" of an earlier reply");
}

int64_t log_cursor_find(const char *cursor, const char *surrogate)
{
    char name[NAME_DIGITS];
    write_name(name, surrogate);
    for (const char *place = cursor + strlen(VERSION); *place; place += PLACE_DIGITS)
        if (memcmp(place, name, sizeof name) == 0)
            return read_stamp(place + NAME_DIGITS);
    return 0;
}

void log_cursor_begin(struct buffer *cursor)
{
    buffer_append_text(cursor, VERSION);
}

void log_cursor_add(struct buffer *cursor, const char *surrogate, int64_t stamp)
{
    char place[PLACE_DIGITS];
    write_name(place, surrogate);
    write_number(place + NAME_DIGITS, STAMP_DIGITS, (uint64_t)stamp);
    buffer_append(cursor, place, sizeof place);
}
