/*
 * Allocation for sizes that a stated limit bounds. These never return NULL: a process that cannot
 * get a few kilobytes cannot answer with an error either. Where the size follows the input
 * without such a limit, call malloc and report the failure.
 */
#pragma once

#include <stddef.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

/*
 * For a program whose input may be of any size, and which has nothing to save: a shortage then
 * prints that line and exits with 1, where it would abort. Call it before any thread starts.
 */
void memory_exit_on_shortage(const char *message);

__attribute__((returns_nonnull)) void *memory_allocate(size_t size);
__attribute__((returns_nonnull)) void *memory_zeroed(size_t count, size_t size);
__attribute__((returns_nonnull)) void *memory_resize(void *block, size_t count, size_t size);
__attribute__((returns_nonnull)) char *memory_copy_text(const char *text);
__attribute__((returns_nonnull, format(printf, 1, 2))) char *memory_format(const char *format, ...);
