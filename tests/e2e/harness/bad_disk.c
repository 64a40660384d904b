/*
 * Preloaded into a daemon, it makes calls on files fail or wait. The first byte of the file that
 * BAD_DISK names says how, as long as it is there:
 *
 *   r, w  one in three reads, or writes and flushes, fails with EIO
 *   R, W  all of them do
 *   E     every call does
 *   S     every call is slow
 *   H     every call hangs, but for those that the page cache answers
 *
 * A folder may follow, up to a null byte. Then only what is in that folder is affected.
 */
#include <ctype.h>
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/uio.h>
#include <sys/vfs.h>
#include <unistd.h>

enum {
    SLOW_CALL_US = 100000,
    POLL_US = 10000
};

static const _Atomic char *failing;
static atomic_uint calls;

__attribute__((constructor)) static void watch_switch(void)
{
    const char *path = getenv("BAD_DISK");
    int fd = path ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    const _Atomic char *mapped = mmap(NULL, PATH_MAX, PROT_READ, MAP_SHARED, fd, 0);
    if (mapped == MAP_FAILED)
        abort();
    close(fd);
    failing = mapped;
}

/* A call names its file by an absolute path, or else by a descriptor. */
static bool is_affected(int fd, const char *path)
{
    if (!failing[1])
        return true;
    char link[32];
    char target[PATH_MAX] = "";
    if (!path || *path != '/') {
        snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
        path = readlink(link, target, sizeof target - 1) > 0 ? target : "";
    }
    const _Atomic char *folder = failing + 1;
    while (*folder && *folder == *path)
        folder++, path++;
    return !*folder && (!*path || *path == '/');
}

static int fault_of(int fd, const char *path)
{
    int fault = failing ? (unsigned char)*failing : '-';
    return fault != '-' && is_affected(fd, path) ? fault : '-';
}

/* In lower case, two calls of three pass, so that the error comes at any step of a job. */
static bool fails(char kind, int fd, const char *path)
{
    int fault;
    while ((fault = fault_of(fd, path)) == 'H')
        usleep(POLL_US);
    if (fault == 'S')
        usleep(SLOW_CALL_US);
    if (kind == 'c' || (fault != 'E' && fault != toupper(kind) && (fault != kind || calls++ % 3)))
        return false;
    errno = EIO;
    return true;
}

/* The kernel promises that such a read does not wait for the disk. */
static bool fails_at_once(int fd)
{
    int fault = fault_of(fd, NULL);
    errno = EAGAIN;
    return fault == 'H' || fault == 'S' || fails('r', fd, NULL);
}

/* The daemon sends only what it has just found in the page cache. */
static bool fails_to_send(int fd)
{
    int fault = fault_of(fd, NULL);
    return fault != 'H' && fault != 'S' && fails('r', fd, NULL);
}

/* NOLINTBEGIN(bugprone-macro-parentheses,readability-inconsistent-declaration-parameter-name) */
#define WRAP(failure, result, name, parameters, arguments)                                \
    result name parameters                                                                \
    {                                                                                     \
        return (failure) ? -1 : ((result(*) parameters)dlsym(RTLD_NEXT, #name))arguments; \
    }

#define WRAP_OPEN(name, parameters, folder)                                                     \
    int name parameters                                                                         \
    {                                                                                           \
        va_list rest;                                                                           \
        va_start(rest, flags);                                                                  \
        int mode = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(rest, int) : 0; \
        va_end(rest);                                                                           \
        int (*real)(int, const char *, int, ...) = dlsym(RTLD_NEXT, "openat");                  \
        return fails('o', folder, path) ? -1 : real(folder, path, flags, mode);                 \
    }

#define READS fails('r', fd, NULL)
#define WRITES fails('w', fd, NULL)
#define BY_FD fails('o', fd, NULL)
#define BY_PATH fails('o', AT_FDCWD, path)
#define BY_BOTH fails('o', fd, path)

// clang-format off
WRAP(READS, ssize_t, pread, (int fd, void *to, size_t size, off_t at), (fd, to, size, at))
WRAP(READS, ssize_t, pread64, (int fd, void *to, size_t size, off64_t at), (fd, to, size, at))
WRAP(flags & RWF_NOWAIT ? fails_at_once(fd) : READS, ssize_t, preadv2,
     (int fd, const struct iovec *to, int count, off_t at, int flags), (fd, to, count, at, flags))
WRAP(fails_to_send(fd), ssize_t, sendfile, (int to, int fd, off_t *at, size_t size),
     (to, fd, at, size))
WRAP(WRITES, ssize_t, pwrite, (int fd, const void *from, size_t size, off_t at),
     (fd, from, size, at))
WRAP(WRITES, ssize_t, pwrite64, (int fd, const void *from, size_t size, off64_t at),
     (fd, from, size, at))
WRAP(WRITES, ssize_t, pwritev, (int fd, const struct iovec *from, int count, off_t at),
     (fd, from, count, at))
WRAP(WRITES, int, fsync, (int fd), (fd))
WRAP(WRITES, int, fdatasync, (int fd), (fd))
WRAP(fails('c', fd, NULL), int, close, (int fd), (fd))
WRAP(BY_FD, int, flock, (int fd, int how), (fd, how))
WRAP(BY_FD, int, fstat, (int fd, struct stat *status), (fd, status))
WRAP(BY_FD, int, fstatfs, (int fd, struct statfs *status), (fd, status))
WRAP(BY_FD, int, ftruncate, (int fd, off_t size), (fd, size))
WRAP(BY_FD, int, fallocate, (int fd, int how, off_t at, off_t size), (fd, how, at, size))
WRAP(BY_PATH, int, access, (const char *path, int how), (path, how))
WRAP(BY_PATH, int, stat, (const char *path, struct stat *status), (path, status))
WRAP(BY_PATH, int, statvfs, (const char *path, struct statvfs *status), (path, status))
WRAP(BY_PATH, int, mkdir, (const char *path, mode_t mode), (path, mode))
WRAP(BY_PATH, int, rename, (const char *path, const char *to), (path, to))
WRAP(BY_PATH, int, unlink, (const char *path), (path))
WRAP(BY_BOTH, int, faccessat, (int fd, const char *path, int how, int flags),
     (fd, path, how, flags))
WRAP(BY_BOTH, int, mkdirat, (int fd, const char *path, mode_t mode), (fd, path, mode))
WRAP(BY_BOTH, int, unlinkat, (int fd, const char *path, int flags), (fd, path, flags))
WRAP_OPEN(open, (const char *path, int flags, ...), AT_FDCWD)
WRAP_OPEN(open64, (const char *path, int flags, ...), AT_FDCWD)
WRAP_OPEN(openat, (int fd, const char *path, int flags, ...), fd)
// clang-format on

DIR *opendir(const char *path)
{
    return BY_PATH ? NULL : ((DIR * (*)(const char *)) dlsym(RTLD_NEXT, "opendir"))(path);
}
/* NOLINTEND(bugprone-macro-parentheses,readability-inconsistent-declaration-parameter-name) */
