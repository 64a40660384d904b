/* Small aids for unit tests: seeded draws, scratch files, and a check on messages. */
#pragma once

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/base/span.h"
#include "tests/unit/unit.h"

#define assert_contains(text, part)                              \
    do {                                                         \
        if (!strstr(text, part))                                 \
            fail_msg("\"%s\" does not hold \"%s\"", text, part); \
    } while (0)

/* cmocka's own check works on floats, which is too coarse, and lets a NaN pass. */
#define assert_near(actual, expected, margin)                                                     \
    do {                                                                                          \
        if (!((actual) >= (expected) - (margin) && (actual) <= (expected) + (margin)))            \
            fail_msg("%s is %.12g and not %.12g", #actual, (double)(actual), (double)(expected)); \
    } while (0)

/* From least to most inclusive. A linear congruential generator: a seed means one case anywhere. */
static inline int64_t draw(uint64_t *seed, int64_t least, int64_t most)
{
    *seed = *seed * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    int64_t choices = most - least + 1;
    assert(choices > 0);
    return least + (int64_t)((*seed ^ (*seed >> 32)) % (uint64_t)choices);
}

struct scratch {
    char path[512];
};

static inline struct scratch scratch_template(void)
{
    struct scratch scratch;
    const char *folder = getenv("TMPDIR");
    snprintf(scratch.path, sizeof scratch.path, "%s/surrogate-test-XXXXXX",
             folder && *folder ? folder : "/tmp");
    return scratch;
}

/* A new file, which the caller unlinks. */
static inline struct scratch scratch_file(struct span contents)
{
    struct scratch scratch = scratch_template();
    int fd = mkstemp(scratch.path);
    assert_true(fd >= 0);
    assert_int_equal(write(fd, contents.data, contents.length), contents.length);
    close(fd);
    return scratch;
}
