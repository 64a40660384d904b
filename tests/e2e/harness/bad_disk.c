/*
 * Preloaded into a daemon, it fails reads, writes and flushes of files with EIO. The first byte of
 * the file that BAD_DISK names says which, as long as it is there: 'r'eads or 'w'rites. In
 * upper case, every such call fails.
 */
#include <ctype.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/uio.h>
#include <unistd.h>

static const _Atomic char *failing;
static atomic_uint calls;

__attribute__((constructor)) static void watch_switch(void)
{
    const char *path = getenv("BAD_DISK");
    int fd = path ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    failing = mmap(NULL, 1, PROT_READ, MAP_SHARED, fd, 0);
    if (failing == MAP_FAILED)
        abort();
    close(fd);
}

/* Otherwise two calls of three pass, so that the error comes at any step of a job. */
static int fails(char kind)
{
    int wanted = failing ? (unsigned char)*failing : '-';
    if (wanted != toupper(kind) && (wanted != kind || calls++ % 3 != 0))
        return 0;
    errno = EIO;
    return 1;
}

/* NOLINTBEGIN(bugprone-macro-parentheses,readability-inconsistent-declaration-parameter-name) */
#define WRAP(kind, result, name, parameters, arguments)                                     \
    result name parameters                                                                  \
    {                                                                                       \
        return fails(kind) ? -1 : ((result(*) parameters)dlsym(RTLD_NEXT, #name))arguments; \
    }

// clang-format off
WRAP('r', ssize_t, pread, (int fd, void *to, size_t size, off_t at), (fd, to, size, at))
WRAP('r', ssize_t, pread64, (int fd, void *to, size_t size, off64_t at), (fd, to, size, at))
WRAP('r', ssize_t, preadv2, (int fd, const struct iovec *to, int count, off_t at, int flags),
     (fd, to, count, at, flags))
WRAP('r', ssize_t, sendfile, (int to, int fd, off_t *at, size_t size), (to, fd, at, size))
WRAP('w', ssize_t, pwrite, (int fd, const void *from, size_t size, off_t at), (fd, from, size, at))
WRAP('w', ssize_t, pwrite64, (int fd, const void *from, size_t size, off64_t at),
     (fd, from, size, at))
WRAP('w', ssize_t, pwritev, (int fd, const struct iovec *from, int count, off_t at),
     (fd, from, count, at))
WRAP('w', int, fsync, (int fd), (fd))
WRAP('w', int, fdatasync, (int fd), (fd))
// clang-format on
/* NOLINTEND(bugprone-macro-parentheses,readability-inconsistent-declaration-parameter-name) */
