#include "surrogated/cache/disk_room.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/param.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "common/base/log.h"
#include "common/base/units.h"

#define SMALLEST_MARGIN MIB
#define LARGEST_MARGIN (256 * MIB)
#define SMALLEST_BALLAST (256 * KIB)
#define LARGEST_BALLAST (4 * MIB)
#define ZFS_SUPER_MAGIC 0x2fc12fc1

enum {
    MARGINS_IN_THE_ROOM = 16
};

struct disk {
    int64_t total;
    int64_t free;
    bool frees_late; /* what is removed stays in use until its next commit */
};

static struct disk look_at(const struct folder *folder)
{
    struct statfs system;
    if (fstatfs(folder->fd, &system) != 0 || system.f_blocks == 0 || system.f_frsize <= 0 ||
        MAX(system.f_blocks, system.f_bavail) > (uint64_t)(INT64_MAX / 4 / system.f_frsize))
        return (struct disk){.total = INT64_MAX, .free = INT64_MAX};
    return (struct disk){(int64_t)system.f_blocks * system.f_frsize,
                         (int64_t)system.f_bavail * system.f_frsize,
                         system.f_type == BTRFS_SUPER_MAGIC || system.f_type == ZFS_SUPER_MAGIC};
}

int64_t disk_room_total(const struct folder *folder)
{
    return look_at(folder).total;
}

/* Their rows stay until they are evicted, or found to lack their bodies. */
void disk_room_make_way(const struct folder *folder)
{
    if (look_at(folder).free >= SMALLEST_BALLAST)
        return;
    size_t count = folder_give_up(folder, SMALLEST_MARGIN);
    if (count)
        log_warning("the disk of %s is full, so %zu files of bodies were removed", folder->path,
                    count);
}

struct disk_room disk_room_open(const struct folder *folder, int64_t capacity, int64_t ballast_size)
{
    return (struct disk_room){
        .folder = folder,
        .capacity = capacity,
        .margin = SMALLEST_MARGIN,
        .ballast_size = MAX(SMALLEST_BALLAST, MIN(ballast_size, LARGEST_BALLAST)),
        .ballast = -1,
    };
}

void disk_room_close(struct disk_room *room)
{
    if (room->ballast >= 0)
        close(room->ballast);
    room->ballast = -1;
}

/* Where it cannot be had, its room is only left free. */
static void take_ballast(struct disk_room *room)
{
    room->ballast = openat(room->folder->fd, ".", O_TMPFILE | O_WRONLY | O_CLOEXEC, 0600);
    if (room->ballast >= 0 && fallocate(room->ballast, 0, 0, room->ballast_size) != 0)
        disk_room_close(room);
}

bool disk_room_is_short(struct disk_room *room)
{
    bool is_short = look_at(room->folder).free < room->margin / 2;
    if (is_short)
        disk_room_close(room);
    return is_short;
}

int64_t disk_room_measure(struct disk_room *room, int64_t held)
{
    struct disk disk = look_at(room->folder);
    int64_t unheld = room->ballast < 0 ? room->ballast_size : 0;
    /* Or the same lack would be evicted for again and again. */
    if (disk.frees_late && disk.free < room->margin + unheld && syncfs(room->folder->fd) == 0)
        disk = look_at(room->folder);
    if (disk.free == INT64_MAX)
        return INT64_MAX;
    int64_t all = held + disk.free - unheld;
    room->margin =
        MAX(SMALLEST_MARGIN, MIN(MIN(all, room->capacity) / MARGINS_IN_THE_ROOM, LARGEST_MARGIN));
    if (unheld && disk.free - unheld >= room->margin * 3 / 4)
        take_ballast(room);
    return MAX(0, all - room->margin);
}
