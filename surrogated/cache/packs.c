#include "surrogated/cache/packs.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/log.h"

/*
 * Long runs bypass the page cache. Their bodies are in the memory tier already, and a flood of
 * misses would only displace pages that are in use.
 */
#define SHORTEST_DIRECT (32 * PACK_BLOCK)

static struct packed *items_of(const struct buffer *bodies, size_t *count)
{
    *count = bodies->length / sizeof(struct packed);
    return (struct packed *)(void *)bodies->data;
}

static int64_t end_of(const struct packed *body)
{
    return body->place + pack_blocks((int64_t)body->bytes.length);
}

/* How many of them, from the first on, follow each other in one pack without a gap. */
static size_t measure_run(const struct packed *bodies, size_t count)
{
    size_t length = 1;
    while (length < count && bodies[length].place == end_of(&bodies[length - 1]) &&
           pack_of(bodies[length].place) == pack_of(bodies[0].place))
        length++;
    return length;
}

static bool punch(int fd, int64_t offset, int64_t length)
{
    return fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, length) == 0;
}

static blkcnt_t room_of(int fd)
{
    struct stat status;
    return fstat(fd, &status) == 0 ? status.st_blocks : 0;
}

/* Btrfs shows the hole, but keeps all of a write's room until none of it is in use. */
static bool gives_back_blocks(int fd)
{
    char blocks[2 * PACK_BLOCK];
    memset(blocks, 1, sizeof blocks);
    struct statfs system;
    if (fstatfs(fd, &system) != 0 || system.f_type == BTRFS_SUPER_MAGIC ||
        !files_write_at(fd, blocks, sizeof blocks, 0))
        return false;
    blkcnt_t before = room_of(fd);
    return punch(fd, 0, PACK_BLOCK) && lseek(fd, 0, SEEK_DATA) == PACK_BLOCK &&
           room_of(fd) < before;
}

bool packs_can_share(const struct folder *folder, int64_t unused_id)
{
    int fd = folder_create_body(folder, unused_id);
    if (fd < 0)
        return false;
    bool can = gives_back_blocks(fd);
    close(fd);
    folder_remove_body(folder, unused_id);
    return can;
}

/* ---- Writing ---- */

/* Not every file system takes direct writes, and one may want larger blocks for them. */
static bool write_blocks(int fd, const char *blocks, size_t length, int64_t offset)
{
    if (length < SHORTEST_DIRECT || fcntl(fd, F_SETFL, O_DIRECT) != 0)
        return files_write_at(fd, blocks, length, offset);
    return files_write_at(fd, blocks, length, offset) ||
           (errno == EINVAL && fcntl(fd, F_SETFL, 0) == 0 &&
            files_write_at(fd, blocks, length, offset));
}

static bool write_run(const struct folder *folder, const struct packed *bodies, size_t count,
                      char *blocks)
{
    size_t length = 0;
    for (size_t i = 0; i < count; i++) {
        struct span bytes = bodies[i].bytes;
        size_t padded = (size_t)(pack_blocks((int64_t)bytes.length) * PACK_BLOCK);
        memcpy(blocks + length, bytes.data, bytes.length);
        memset(blocks + length + bytes.length, 0, padded - bytes.length);
        length += padded;
    }
    int fd = folder_extend_body(folder, pack_of(bodies->place));
    bool written = fd >= 0 && write_blocks(fd, blocks, length, pack_offset(bodies->place));
    if (!written)
        log_recurring("cannot write a body in %s, so it is not cached: %s", folder->path,
                      strerror(errno));
    if (fd >= 0)
        close(fd);
    return written;
}

void packs_write(const struct folder *folder, const struct buffer *bodies)
{
    _Alignas(PACK_BLOCK) char blocks[PACK_BLOCKS * PACK_BLOCK];
    size_t count;
    const struct packed *items = items_of(bodies, &count);
    for (size_t done = 0, run; done < count; done += run) {
        run = measure_run(items + done, count - done);
        bool written = write_run(folder, items + done, run, blocks);
        for (size_t i = 0; i < run; i++)
            *items[done + i].failed = !written;
    }
}

/* ---- Removing ---- */

static int compare_places(const void *left, const void *right)
{
    const struct packed *a = left;
    const struct packed *b = right;
    return (a->place > b->place) - (a->place < b->place);
}

/* Whether it has only holes outside these bytes. A file system without holes has data throughout.
 */
static bool holds_only(int fd, int64_t start, int64_t end)
{
    off_t first = lseek(fd, 0, SEEK_DATA);
    return (first >= start || (first < 0 && errno == ENXIO)) && lseek(fd, end, SEEK_DATA) < 0 &&
           errno == ENXIO;
}

static void remove_run(const struct folder *folder, int64_t place, int64_t blocks)
{
    int fd = folder_change_body(folder, pack_of(place));
    if (fd < 0)
        return;
    int64_t start = pack_offset(place);
    if (holds_only(fd, start, start + blocks * PACK_BLOCK))
        folder_remove_body(folder, pack_of(place));
    else if (!punch(fd, start, blocks * PACK_BLOCK))
        log_recurring("cannot give back the room of a body in %s: %s", folder->path,
                      strerror(errno));
    close(fd);
}

void packs_remove(const struct folder *folder, struct buffer *bodies)
{
    size_t count;
    struct packed *items = items_of(bodies, &count);
    if (count)
        qsort(items, count, sizeof *items, compare_places);
    for (size_t done = 0, run; done < count; done += run) {
        run = measure_run(items + done, count - done);
        remove_run(folder, items[done].place, end_of(&items[done + run - 1]) - items[done].place);
    }
}

void packs_cut_after(const struct folder *folder, int64_t place, int64_t size)
{
    int fd = folder_change_body(folder, pack_of(place));
    if (fd < 0)
        return;
    struct stat status;
    int64_t end = pack_offset(place) + pack_blocks(size) * PACK_BLOCK;
    if (fstat(fd, &status) == 0 && status.st_size > end && ftruncate(fd, end) != 0)
        log_warning("cannot shorten a file in %s: %s", folder->path, strerror(errno));
    close(fd);
}
