/*
 * How much of its disk the cache can have. It leaves a margin free, for the index's log and the
 * agent's files. It also holds a ballast: a nameless file that it gives up when another program
 * takes the margin, since even a removal must be written. One thread uses it, and all here blocks.
 */
#pragma once

#include "surrogated/cache/folder.h"

struct disk_room {
    const struct folder *folder;
    int64_t capacity;
    int64_t margin;
    int64_t ballast_size;
    int ballast; /* a descriptor, or -1 */
};

/* These two give INT64_MAX if the file system does not tell. */
int64_t disk_room_total(const struct folder *folder);

/* The most that the cache may take, of which it has `held` bytes on the disk now. */
int64_t disk_room_measure(struct disk_room *room, int64_t held);

/* Whether less than half of the margin is free. If so, the ballast is given up. */
bool disk_room_is_short(struct disk_room *room);

/* Before the index is opened, which a full disk would refuse: removes a few bodies if need be. */
void disk_room_make_way(const struct folder *folder);

struct disk_room disk_room_open(const struct folder *folder, int64_t capacity,
                                int64_t ballast_size);
void disk_room_close(struct disk_room *room);
