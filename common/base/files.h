/* Whole files and the folders that the daemons keep their state in. All of these block. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

#include "common/base/buffer.h"
#include "common/base/error.h"

/* Appends the file to `contents`. On failure `contents` is freed and errno says why. */
bool files_read(const char *path, size_t limit, struct buffer *contents, struct error *error);

/* Replaces the file durably, with mode 0600: after a crash it is all old or all new. */
bool files_replace(const char *path, struct span contents, struct error *error);

/* Retry until all is done. On failure errno says why; it is EIO for a file that ends early. */
bool files_write_at(int fd, const void *data, size_t length, off_t offset);
bool files_read_at(int fd, void *data, size_t length, off_t offset);

/* Flushes a file's contents, or a folder's names, to the disk. On failure errno says why. */
bool files_sync(const char *path);

/*
 * Makes the folder (mode 0700) and its parents if they are missing, and locks it against other
 * processes. Returns the descriptor that holds the lock, or -1. errno is EWOULDBLOCK if another has
 * it.
 */
int files_claim_folder(const char *path, struct error *error);

/* The bytes that can still be written where the path is, or -1 if its file system does not say. */
int64_t files_room(const char *path);

/* Lets the process have as many descriptors as it may ask for. Returns that number. */
size_t files_raise_limit(void);
