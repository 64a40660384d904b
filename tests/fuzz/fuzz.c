#include "tests/fuzz/fuzz.h"

#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>
#include <xxhash.h>

#include "common/base/files.h"

bool fuzz_tries_every_split;

static void compare(struct span input, fuzz_reading *read, struct connection_infos arrivals,
                    const struct buffer *whole)
{
    struct buffer story = {0};
    read(input, arrivals, &story);
    assert(span_equal(buffer_span(&story), buffer_span(whole)));
    buffer_free(&story);
}

void fuzz_compare_splits(struct span input, fuzz_reading *read)
{
    size_t all = input.length + 1;
    struct buffer whole = {0};
    read(input, (struct connection_infos){all, all}, &whole);
    compare(input, read, (struct connection_infos){1, 1 + input.length / 2000}, &whole);
    compare(input, read,
            (struct connection_infos){XXH3_64bits(input.data, input.length) % all, all}, &whole);
    for (size_t first = 1; fuzz_tries_every_split && first < input.length; first++)
        compare(input, read, (struct connection_infos){first, all}, &whole);
    buffer_free(&whole);
}

struct span fuzz_copy(struct span input, size_t length)
{
    length = length < input.length ? length : input.length;
    return (struct span){memcpy(memory_allocate(length), input.data, length), length};
}

void fuzz_free(struct span copy)
{
    free((void *)copy.data);
}

const char *fuzz_file(struct span contents)
{
    static int fd = -1;
    static char path[32];
    if (fd < 0) {
        fd = memfd_create("input", 0);
        snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    }
    if (ftruncate(fd, 0) != 0 || !files_write_at(fd, contents.data, contents.length, 0))
        abort();
    return path;
}
