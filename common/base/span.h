/* A counted string that points into memory someone else owns. It is not NUL-terminated. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

struct span {
    const char *data;
    size_t length;
};

#define SPAN(literal) ((struct span){"" literal, sizeof(literal) - 1})

/* The arguments for "%.*s". */
#define SPAN_ARGS(span) (int)(span).length, (span).data ? (span).data : ""

static inline struct span span_of(const char *text)
{
    return (struct span){text, strlen(text)};
}

static inline bool span_equal(struct span a, struct span b)
{
    return a.length == b.length && (a.length == 0 || memcmp(a.data, b.data, a.length) == 0);
}

static inline char ascii_lower(char c)
{
    return (char)(c >= 'A' && c <= 'Z' ? c + ('a' - 'A') : c);
}

static inline bool ascii_is_blank(char c)
{
    return c == ' ' || c == '\t';
}

/* The value of a hexadecimal digit, or -1. */
static inline int ascii_hex(char c)
{
    c = ascii_lower(c);
    return c >= '0' && c <= '9' ? c - '0' : c >= 'a' && c <= 'f' ? c - 'a' + 10 : -1;
}

/* The byte that a %XX at this place stands for, or -1. */
static inline int span_escape_at(struct span text, size_t i)
{
    int high = i + 2 < text.length && text.data[i] == '%' ? ascii_hex(text.data[i + 1]) : -1;
    int low = high >= 0 ? ascii_hex(text.data[i + 2]) : -1;
    return low >= 0 ? high * 16 + low : -1;
}

static inline bool span_starts_with(struct span text, struct span prefix)
{
    return text.length >= prefix.length &&
           span_equal((struct span){text.data, prefix.length}, prefix);
}

/* The "nocase" functions fold ASCII only, whatever the locale. */
bool ascii_equal_nocase(const char *a, const char *b, size_t length);

static inline bool span_equal_nocase(struct span a, struct span b)
{
    return a.length == b.length && ascii_equal_nocase(a.data, b.data, a.length);
}

static inline bool span_starts_with_nocase(struct span text, struct span prefix)
{
    return text.length >= prefix.length &&
           ascii_equal_nocase(text.data, prefix.data, prefix.length);
}

/* What follows the first `count` bytes. */
static inline struct span span_skip(struct span text, size_t count)
{
    if (count > text.length)
        count = text.length;
    return count ? (struct span){text.data + count, text.length - count} : text;
}

/* Without spaces and tabs at either end. */
static inline struct span span_trim(struct span text)
{
    while (text.length && ascii_is_blank(text.data[0]))
        text = span_skip(text, 1);
    // NOLINTNEXTLINE(clang-analyzer-core.CallAndMessage): it knows no bounds for what memchr finds
    while (text.length && ascii_is_blank(text.data[text.length - 1]))
        text.length--;
    return text;
}

/* Returns what precedes the first `separator` (all, if none) and leaves what follows in `rest`. */
static inline struct span span_cut(struct span *rest, char separator)
{
    struct span first = *rest;
    const char *found = first.length ? memchr(first.data, separator, first.length) : NULL;
    if (found)
        first.length = (size_t)(found - first.data);
    *rest = span_skip(*rest, first.length + 1);
    return first;
}

/* Digits only. False if empty, or above INT64_MAX. */
bool span_to_number(struct span text, int64_t *number);

enum {
    SPAN_NUMBER_ROOM = 20
};

/* Its decimal digits, which are written into the room. */
static inline struct span span_of_number(char room[SPAN_NUMBER_ROOM], uint64_t number)
{
    char *end = room + SPAN_NUMBER_ROOM;
    char *start = end;
    do {
        *--start = (char)('0' + number % 10);
        number /= 10;
    } while (number);
    return (struct span){start, (size_t)(end - start)};
}

static inline bool span_is_ascii(struct span text)
{
    for (size_t i = 0; i < text.length; i++)
        if (text.data[i] & 0x80)
            return false;
    return true;
}

/* A NUL-terminated copy, which the caller frees. */
char *span_copy(struct span text);
char *span_copy_lower(struct span text);
