#include "common/base/memory.h"

#include <malloc.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/units.h"

enum {
    BIN_STEP = 16,
    LARGEST_SPARE = 4096,
    MOST_SPARE_BYTES = 1024 * 1024
};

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

/* ---- Spare blocks ---- */

struct spare {
    struct spare *next;
};

/* A block in bin n has at least n steps and a half, which are the sizes that glibc gives. */
static _Thread_local struct {
    bool is_keeping;
    size_t bytes;
    struct spare *bins[LARGEST_SPARE / BIN_STEP + 1];
} spares;

static void free_spares(void)
{
    for (size_t bin = 0; bin < COUNT_OF(spares.bins); bin++) {
        for (struct spare *spare; (spare = spares.bins[bin]); free(spare))
            spares.bins[bin] = spare->next;
    }
    spares.bytes = 0;
}

/* AddressSanitizer must see each block being freed. */
void memory_keep_spares(bool keeps)
{
    free_spares();
#ifndef __SANITIZE_ADDRESS__
    spares.is_keeping = keeps;
#else
    (void)keeps;
#endif
}

void memory_recycle(void *block)
{
    size_t size = block && spares.is_keeping ? malloc_usable_size(block) : 0;
    if (size < BIN_STEP || size > LARGEST_SPARE) {
        free(block);
        return;
    }
    if (spares.bytes > MOST_SPARE_BYTES) /* so that sizes which are no longer asked for go too */
        free_spares();
    size_t bin = (size - BIN_STEP / 2) / BIN_STEP;
    struct spare *spare = block;
    spare->next = spares.bins[bin];
    spares.bins[bin] = spare;
    spares.bytes += bin * BIN_STEP;
}

void *memory_allocate(size_t size)
{
    size_t bin = (size + BIN_STEP / 2 - 1) / BIN_STEP;
    struct spare *spare = size <= LARGEST_SPARE ? spares.bins[bin] : NULL;
    if (!spare)
        return require(malloc(size ? size : 1));
    spares.bins[bin] = spare->next;
    spares.bytes -= bin * BIN_STEP;
    return spare;
}

/* ---- The rest ---- */

void *memory_zeroed(size_t count, size_t size)
{
    /* calloc would pass over the spares and glibc's own, and take a lock. */
    if (count == 1 && size <= LARGEST_SPARE)
        return memory_resident(size);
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

void memory_merge_as_freed(void)
{
#ifdef __GLIBC__
    mallopt(M_MXFAST, 0);
#endif
}

void memory_return_free_pages(void)
{
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}
