/* Growing bytes. A zeroed buffer is empty. Once allocated, `data` is followed by a NUL. */
#pragma once

#include <stdlib.h>

#include "common/base/memory.h"
#include "common/base/span.h"

struct buffer {
    char *data;
    size_t length;
    size_t capacity;
};

/* Both make room for that many more bytes. Of an empty buffer, the first makes no more than that.
 */
void buffer_reserve(struct buffer *buffer, size_t more);
void buffer_grow(struct buffer *buffer, size_t more);

void buffer_append_number(struct buffer *buffer, int64_t number);
__attribute__((format(printf, 2, 3))) void buffer_format(struct buffer *buffer, const char *format,
                                                         ...);

/* Drops the first `length` bytes. */
void buffer_consume(struct buffer *buffer, size_t length);

/* Empties it and keeps the memory. */
void buffer_clear(struct buffer *buffer);

static inline void buffer_free(struct buffer *buffer)
{
    if (buffer->data)
        memory_recycle(buffer->data);
    *buffer = (struct buffer){0};
}

/* Lengthens it, and returns the new bytes for the caller to fill. */
static inline char *buffer_extend(struct buffer *buffer, size_t length)
{
    if (!buffer->data || length >= buffer->capacity - buffer->length)
        buffer_grow(buffer, length);
    char *room = buffer->data + buffer->length;
    buffer->length += length;
    room[length] = '\0';
    return room;
}

static inline void buffer_append(struct buffer *buffer, const void *data, size_t length)
{
    char *room = buffer_extend(buffer, length);
    if (length)
        memcpy(room, data, length);
}

static inline void buffer_append_span(struct buffer *buffer, struct span text)
{
    buffer_append(buffer, text.data, text.length);
}

static inline void buffer_append_text(struct buffer *buffer, const char *text)
{
    buffer_append(buffer, text, strlen(text));
}

/* Valid until the buffer changes. Its `data` is never NULL, and is NUL-terminated. */
static inline struct span buffer_span(const struct buffer *buffer)
{
    return (struct span){buffer->data ? buffer->data : "", buffer->length};
}
