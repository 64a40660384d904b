/* Bytes that are ready: in memory, or if `data` is NULL, in the page cache of a file. */
#pragma once

#include <string.h>

#include "common/base/files.h"

struct piece {
    const char *data;
    size_t length;
    int fd;
    int64_t offset;
};

/* Copies `length` of its bytes, from `skipped` on. False if the file cannot be read. */
static inline bool piece_copy(const struct piece *piece, size_t skipped, size_t length, char *room)
{
    if (!piece->data)
        return files_read_at(piece->fd, room, length, piece->offset + (off_t)skipped);
    memcpy(room, piece->data + skipped, length);
    return true;
}
