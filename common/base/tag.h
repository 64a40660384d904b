/*
 * Type tags, for structs that cross a `void *`. A wrong or freed pointer then stops the program at
 * once, and not somewhere later.
 *
 *     struct fill { type_tag tag; ... };
 *     #define FILL_TAG TAG('f', 'i', 'l', 'l')
 *
 *     struct fill *fill = TAGGED(struct fill, argument, FILL_TAG);
 *
 * Set `tag` where the struct is made, and call tag_clear before it is freed.
 */
#pragma once

#include <assert.h>
#include <stddef.h>
#include <stdint.h>

typedef uint32_t type_tag;

#define TAG(a, b, c, d) \
    ((type_tag)(a) | (type_tag)(b) << 8 | (type_tag)(c) << 16 | (type_tag)(d) << 24)

static inline void *tag_check(void *pointer, size_t offset, type_tag expected)
{
    assert(pointer && *(const type_tag *)((const char *)pointer + offset) == expected);
    return pointer;
}

#define TAGGED(type, pointer, expected) ((type *)tag_check(pointer, offsetof(type, tag), expected))

/* Volatile, since the compiler drops a plain store that comes just before free(). */
static inline void tag_clear(volatile type_tag *tag)
{
    *tag = 0;
}
