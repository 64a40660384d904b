#include "surrogated/cache/folder.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/memory.h"
#include "surrogated/runtime/pulse.h"

#define MARK "surrogate-cache"
#define BODIES "bodies"
#define PROBE "probe"

/* Runs of 1024 ids share a shelf, so that a small cache has few and a large one has even ones. */
enum {
    SHELVES = 256,
    IDS_A_RUN = 1024,
    PROBE_BYTES = 4096
};

struct place {
    char shelf[16];
    char file[40];
};

static struct place place_of(int64_t id)
{
    struct place place;
    snprintf(place.shelf, sizeof place.shelf, BODIES "/%02x",
             (unsigned)((uint64_t)id / IDS_A_RUN % SHELVES));
    snprintf(place.file, sizeof place.file, "%s/%" PRId64, place.shelf, id);
    return place;
}

static bool has(const struct folder *folder, const char *name)
{
    return faccessat(folder->fd, name, F_OK, AT_SYMLINK_NOFOLLOW) == 0;
}

bool folder_has_index(const struct folder *folder)
{
    return has(folder, "index.db");
}

bool folder_holds_cache(const char *path)
{
    struct folder folder = {.fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC)};
    if (folder.fd < 0)
        return false;
    bool holds = has(&folder, MARK) && folder_has_index(&folder);
    close(folder.fd);
    return holds;
}

static enum folder_claim mark(const struct folder *folder, struct error *error)
{
    if (has(folder, MARK))
        return FOLDER_CLAIMED;
    if (errno == ENOENT && (has(folder, BODIES) || folder_has_index(folder))) {
        error_set(error, "%s holds files that surrogated did not make; choose an empty folder",
                  folder->path);
        return FOLDER_REFUSED;
    }
    char *path = memory_format("%s/" MARK, folder->path);
    bool marked = files_replace(path, SPAN("surrogated keeps its cache in this folder.\n"), error);
    free(path);
    return marked ? FOLDER_CLAIMED : FOLDER_FAILED;
}

enum folder_claim folder_claim(struct folder *folder, const char *path, struct error *error)
{
    *folder = (struct folder){.fd = files_claim_folder(path, error)};
    if (folder->fd < 0)
        return errno == EWOULDBLOCK ? FOLDER_REFUSED : FOLDER_FAILED;
    folder->path = memory_copy_text(path);
    enum folder_claim claim = mark(folder, error);
    if (claim == FOLDER_CLAIMED && mkdirat(folder->fd, BODIES, 0700) != 0 && errno != EEXIST) {
        error_set(error, "cannot write in %s: %s", path, strerror(errno));
        claim = FOLDER_FAILED;
    }
    if (claim != FOLDER_CLAIMED)
        folder_release(folder);
    return claim;
}

void folder_release(struct folder *folder)
{
    close(folder->fd);
    free(folder->path);
    *folder = (struct folder){.fd = -1};
}

static bool is_in_place(const struct folder *folder, struct error *error)
{
    struct stat held;
    struct stat named;
    if (fstat(folder->fd, &held) != 0 || stat(folder->path, &named) != 0)
        return FAIL(error, "cannot find the folder: %s", strerror(errno));
    return (held.st_dev == named.st_dev && held.st_ino == named.st_ino && has(folder, MARK)) ||
           FAIL(error, "the folder was emptied, replaced or unmounted");
}

/* The block is dropped from the page cache, so that it is read from the disk. */
static bool write_and_read(int fd)
{
    char block[PROBE_BYTES] = {0};
    if (!files_write_at(fd, block, sizeof block, 0) || fdatasync(fd) != 0)
        return false;
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    return files_read_at(fd, block, sizeof block, 0);
}

bool folder_probe(const struct folder *folder, struct error *error)
{
    if (!is_in_place(folder, error))
        return false;
    int fd = openat(folder->fd, PROBE, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    int cause = fd >= 0 && write_and_read(fd) ? 0 : errno;
    if (fd >= 0)
        close(fd);
    return !cause || cause == ENOSPC || cause == EDQUOT || cause == EFBIG || cause == EMFILE ||
           cause == ENFILE || cause == ENOMEM ||
           FAIL(error, "cannot write and read a file: %s", strerror(cause));
}

static int create(const struct folder *folder, int64_t id, int flags)
{
    pulse_beat();
    struct place place = place_of(id);
    /* Another thread may remove the shelf as soon as it is made, while it is still empty. */
    for (int attempt = 0;; attempt++) {
        int fd = openat(folder->fd, place.file, O_RDWR | O_CREAT | O_CLOEXEC | flags, 0600);
        if (fd >= 0 || errno != ENOENT || attempt == 8)
            return fd;
        mkdirat(folder->fd, BODIES, 0700);
        if (mkdirat(folder->fd, place.shelf, 0700) != 0 && errno != EEXIST)
            return -1;
    }
}

int folder_create_body(const struct folder *folder, int64_t id)
{
    return create(folder, id, O_TRUNC);
}

int folder_extend_body(const struct folder *folder, int64_t id)
{
    return create(folder, id, 0);
}

int folder_change_body(const struct folder *folder, int64_t id)
{
    pulse_beat();
    return openat(folder->fd, place_of(id).file, O_RDWR | O_CLOEXEC);
}

int folder_open_body(const struct folder *folder, int64_t id)
{
    return openat(folder->fd, place_of(id).file, O_RDONLY | O_CLOEXEC);
}

void folder_remove_body(const struct folder *folder, int64_t id)
{
    pulse_beat();
    struct place place = place_of(id);
    if (unlinkat(folder->fd, place.file, 0) == 0)
        unlinkat(folder->fd, place.shelf, AT_REMOVEDIR); /* fails unless it is empty */
}

static bool sync_inside(const struct folder *folder, const char *name)
{
    char *path = memory_format("%s/%s", folder->path, name);
    struct stat status;
    pulse_beat();
    pulse_beat_for(stat(path, &status) == 0 ? status.st_size : 0);
    bool synced = files_sync(path) || errno == ENOENT;
    free(path);
    return synced;
}

bool folder_sync_body(const struct folder *folder, int64_t id)
{
    struct place place = place_of(id);
    return !has(folder, place.file) ||
           (sync_inside(folder, place.file) && sync_inside(folder, place.shelf) &&
            sync_inside(folder, BODIES));
}

static int compare_ids(const void *left, const void *right)
{
    int64_t a = *(const int64_t *)left;
    int64_t b = *(const int64_t *)right;
    return (a > b) - (a < b);
}

typedef bool file_judge(const char *name, const char *shelf, void *context);

static size_t remove_unless(const struct folder *folder, file_judge *keeps, void *context)
{
    size_t removed = 0;
    for (int64_t run = 0; run < SHELVES; run++) {
        struct place place = place_of(run * IDS_A_RUN);
        int fd = openat(folder->fd, place.shelf, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
        DIR *listing = fd < 0 ? NULL : fdopendir(fd);
        if (!listing)
            continue;
        for (const struct dirent *file; (file = readdir(listing)); pulse_beat())
            if (!keeps(file->d_name, place.shelf, context))
                removed += unlinkat(fd, file->d_name, 0) == 0;
        closedir(listing);
        unlinkat(folder->fd, place.shelf, AT_REMOVEDIR);
    }
    return removed;
}

struct id_list {
    const int64_t *ids;
    size_t count;
};

static bool is_wanted(const char *name, const char *shelf, void *context)
{
    const struct id_list *list = context;
    int64_t id;
    return list->count && name[0] != '0' && span_to_number(span_of(name), &id) &&
           bsearch(&id, list->ids, list->count, sizeof id, compare_ids) &&
           strcmp(place_of(id).shelf, shelf) == 0;
}

size_t folder_sweep(const struct folder *folder, int64_t *ids, size_t count)
{
    pulse_rest();
    if (count)
        qsort(ids, count, sizeof *ids, compare_ids);
    pulse_beat();
    return remove_unless(folder, is_wanted, &(struct id_list){ids, count});
}

struct shortfall {
    const struct folder *folder;
    int64_t bytes;
};

static bool is_spared(const char *name, const char *shelf, void *context)
{
    struct shortfall *shortfall = context;
    if (shortfall->bytes <= 0)
        return true;
    char *path = memory_format("%s/%s", shelf, name);
    struct stat status;
    if (fstatat(shortfall->folder->fd, path, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
        S_ISREG(status.st_mode))
        shortfall->bytes -= status.st_blocks * S_BLKSIZE;
    free(path);
    return false;
}

size_t folder_give_up(const struct folder *folder, int64_t bytes)
{
    return remove_unless(folder, is_spared, &(struct shortfall){folder, bytes});
}
