#include "common/base/files.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/base/units.h"

static int read_to_end(int fd, size_t limit, struct buffer *contents)
{
    for (;;) {
        char block[16384];
        ssize_t got = read(fd, block, sizeof block);
        if (got == 0)
            return 0;
        if (got < 0 && errno != EINTR)
            return errno;
        if (got > 0)
            buffer_append(contents, block, (size_t)got);
        if (contents->length > limit)
            return EFBIG;
    }
}

bool files_read(const char *path, size_t limit, struct buffer *contents, struct error *error)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    int cause = fd < 0 ? errno : read_to_end(fd, limit, contents);
    if (fd >= 0)
        close(fd);
    if (cause == 0)
        return true;
    if (cause == EFBIG)
        error_set(error, "cannot read %s: it is larger than %s", path,
                  units_format_size((int64_t)limit).text);
    else
        error_set(error, "cannot read %s: %s", path, strerror(cause));
    buffer_free(contents);
    errno = cause;
    return false;
}

static bool count_progress(ssize_t moved, size_t *done)
{
    if (moved == 0)
        errno = EIO;
    if (moved > 0)
        *done += (size_t)moved;
    return moved > 0 || errno == EINTR;
}

bool files_write_at(int fd, const void *data, size_t length, off_t offset)
{
    for (size_t done = 0; done < length;)
        if (!count_progress(
                pwrite(fd, (const char *)data + done, length - done, offset + (off_t)done), &done))
            return false;
    return true;
}

bool files_read_at(int fd, void *data, size_t length, off_t offset)
{
    for (size_t done = 0; done < length;)
        if (!count_progress(pread(fd, (char *)data + done, length - done, offset + (off_t)done),
                            &done))
            return false;
    return true;
}

bool files_sync(const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    bool synced = fsync(fd) == 0;
    int cause = errno;
    close(fd);
    errno = cause;
    return synced;
}

bool files_replace(const char *path, struct span contents, struct error *error)
{
    char *draft = memory_format("%s.new", path);
    char *folder = memory_copy_text(path);
    int fd = open(draft, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NOFOLLOW, 0600);
    bool replaced = fd >= 0 && files_write_at(fd, contents.data, contents.length, 0) &&
                    fsync(fd) == 0 && rename(draft, path) == 0 && files_sync(dirname(folder));
    if (!replaced) {
        error_set(error, "cannot write %s: %s", path, strerror(errno));
        unlink(draft);
    }
    if (fd >= 0)
        close(fd);
    free(folder);
    free(draft);
    return replaced;
}

static void make_parents(const char *path)
{
    char *parent = memory_copy_text(path);
    for (char *slash = strchr(parent, '/'); slash; slash = strchr(slash + 1, '/')) {
        if (slash[strspn(slash, "/")] == '\0')
            break;
        *slash = '\0';
        mkdir(parent, 0755); /* A failure shows when the folder itself is made. */
        *slash = '/';
    }
    free(parent);
}

int files_claim_folder(const char *path, struct error *error)
{
    make_parents(path);
    if (mkdir(path, 0700) != 0 && errno != EEXIST) {
        error_set(error, "cannot make the folder %s: %s", path, strerror(errno));
        return -1;
    }
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd >= 0 && flock(fd, LOCK_EX | LOCK_NB) == 0)
        return fd;
    int cause = errno;
    if (cause == EWOULDBLOCK)
        error_set(error, "%s is in use by another process; give each its own folder", path);
    else
        error_set(error, "cannot open the folder %s: %s", path, strerror(cause));
    if (fd >= 0)
        close(fd);
    errno = cause;
    return -1;
}

int64_t files_room(const char *path)
{
    struct statvfs disk;
    if (statvfs(path, &disk) != 0 || disk.f_blocks == 0)
        return -1;
    bool lacks_inodes = disk.f_files > 0 && disk.f_favail == 0;
    return lacks_inodes ? 0 : (int64_t)(disk.f_bavail * disk.f_frsize);
}

size_t files_raise_limit(void)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    struct rlimit raised = {limit.rlim_max, limit.rlim_max};
    return setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur;
}
