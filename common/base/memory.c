#include "common/base/memory.h"

#include <malloc.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/units.h"

static const char *shortage_message;

void memory_exit_on_shortage(const char *message)
{
    shortage_message = message;
}

static void *require(void *block)
{
    if (!block && shortage_message) {
        fprintf(stderr, "%s\n", shortage_message);
        _Exit(EXIT_FAILURE);
    }
    if (!block) {
        fputs("error: out of memory\n", stderr);
        abort();
    }
    return block;
}

void *memory_allocate(size_t size)
{
    return require(malloc(size ? size : 1));
}

void *memory_zeroed(size_t count, size_t size)
{
    return require(calloc(count ? count : 1, size ? size : 1));
}

void *memory_resident(size_t size)
{
    void *block = memory_allocate(size);
    explicit_bzero(block, size); /* The compiler would turn memset into calloc. */
    return block;
}

void *memory_resize(void *block, size_t count, size_t size)
{
    return require(reallocarray(block, count ? count : 1, size ? size : 1));
}

char *memory_copy_text(const char *text)
{
    return require(strdup(text));
}

char *memory_format(const char *format, ...)
{
    char *text = NULL;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    return require(length < 0 ? NULL : text);
}

void memory_bound_heaps(int count)
{
#ifdef __GLIBC__
    mallopt(M_ARENA_MAX, count);
    mallopt(M_MMAP_THRESHOLD, 1 * MIB);
    mallopt(M_TRIM_THRESHOLD, 1 * MIB);
#else
    (void)count;
#endif
}

void memory_return_free_pages(void)
{
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}
