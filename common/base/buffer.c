#include "common/base/buffer.h"

#include <assert.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/memory.h"

enum {
    FIRST_ROOM = 247
};

void buffer_reserve(struct buffer *buffer, size_t more)
{
    size_t needed = buffer->length + more + 1;
    if (buffer->data && needed <= buffer->capacity)
        return;
    buffer->capacity = MAX(needed, buffer->capacity * 2);
    buffer->data = buffer->data ? memory_resize(buffer->data, buffer->capacity, 1)
                                : memory_allocate(buffer->capacity);
    buffer->data[buffer->length] = '\0';
}

void buffer_grow(struct buffer *buffer, size_t more)
{
    buffer_reserve(buffer, buffer->data ? more : MAX(more, FIRST_ROOM));
}

void buffer_append_number(struct buffer *buffer, int64_t number)
{
    assert(number >= 0);
    char digits[SPAN_NUMBER_ROOM];
    buffer_append_span(buffer, span_of_number(digits, (uint64_t)number));
}

void buffer_format(struct buffer *buffer, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);
    assert(length >= 0);

    va_start(arguments, format);
    buffer_grow(buffer, (size_t)length);
    vsnprintf(buffer->data + buffer->length, (size_t)length + 1, format, arguments);
    va_end(arguments);
    buffer->length += (size_t)length;
}

void buffer_consume(struct buffer *buffer, size_t length)
{
    assert(length <= buffer->length);
    if (length == 0)
        return;
    buffer->length -= length;
    memmove(buffer->data, buffer->data + length, buffer->length + 1);
}

void buffer_clear(struct buffer *buffer)
{
    buffer_consume(buffer, buffer->length);
}
