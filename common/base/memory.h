/*
 * Allocation for sizes that a stated limit bounds. These never return NULL: a process that cannot
 * get a few kilobytes cannot answer with an error either. Where the size follows the input
 * without such a limit, call malloc and report the failure.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#define CACHE_LINE 64

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define TEXT_OF(macro) TEXT_OF_WORDS(macro)
#define TEXT_OF_WORDS(words) #words
#define CONTAINER_OF(pointer, type, member) \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

/*
 * For a program whose input may be of any size, and which has nothing to save: a shortage then
 * prints that line and exits with 1, where it would abort. Call it before any thread starts.
 */
void memory_exit_on_shortage(const char *message);

/*
 * For a daemon, before any thread starts. glibc would give each thread a heap, and let each keep up
 * to 64 MiB that is free. After this there are only so many heaps, and each keeps 1 MiB.
 */
void memory_bound_heaps(int count);

/*
 * Likewise. glibc puts off merging small free blocks, and then does all at once with the heap
 * locked. After a document of a million values, that stops other threads for tenths of a second.
 */
void memory_merge_as_freed(void);

/* By itself glibc gives back only a heap's top, so the holes that a burst leaves below it stay. */
void memory_return_free_pages(void);

/* Zeroed, with all its pages. A table that got them as it fills would look like a slow leak. */
__attribute__((returns_nonnull)) void *memory_resident(size_t size);

__attribute__((returns_nonnull)) void *memory_allocate(size_t size);
__attribute__((returns_nonnull)) void *memory_zeroed(size_t count, size_t size);
__attribute__((returns_nonnull)) void *memory_resize(void *block, size_t count, size_t size);
__attribute__((returns_nonnull)) char *memory_copy_text(const char *text);
__attribute__((returns_nonnull, format(printf, 1, 2))) char *memory_format(const char *format, ...);

/*
 * As free(), for a block that each request needs anew. glibc keeps 7 freed blocks of a size at
 * hand, up to 1 KiB, and a turn of a loop frees dozens. A thread that keeps spares has room for
 * those.
 */
void memory_recycle(void *block);

/* For the calling thread, which must turn it off again before it ends. */
void memory_keep_spares(bool keeps);
