#include "common/base/json_size.h"

#include <sys/param.h>

/* Jansson 2.14's blocks, as malloc rounds them on a 64-bit system. */
enum {
    OBJECT_MEMORY = 224,
    ARRAY_MEMORY = 128,
    STRING_MEMORY = 80, /* a value or a key, beside its bytes */
    ITEM_MEMORY = 40,   /* a number, and its place in a list */

    MEMORY_A_BYTE = 16, /* a list of objects with ordinary paths takes 11 to 15 */
};

/* The position of the quote that closes the string which opens at `start`, or beyond the end. */
static size_t string_end(struct span text, size_t start)
{
    size_t i = start + 1;
    while (i < text.length && text.data[i] != '"')
        i += text.data[i] == '\\' ? 2 : 1;
    return i;
}

size_t json_size_of(struct span text)
{
    static const uint8_t costs[UINT8_MAX + 1] = {
        ['{'] = OBJECT_MEMORY, ['['] = ARRAY_MEMORY, ['"'] = STRING_MEMORY, [','] = ITEM_MEMORY};
    uint64_t memory = 0;
    for (size_t i = 0; i < text.length; i++) {
        memory += costs[(uint8_t)text.data[i]];
        if (text.data[i] == '"')
            i = string_end(text, i);
    }
    return MAX(text.length, (size_t)MIN(memory / MEMORY_A_BYTE, SIZE_MAX));
}
