/*
 * The ways in which origins may read one path. They differ on "/a/../b", on whether "//", "%2F" or
 * a backslash parts two segments, on whether ";x" is a part of a segment's name, on whether a NUL
 * ends the path, and some decode it twice.
 */
#pragma once

#include "common/base/buffer.h"

enum {
    PATH_MAX_READINGS = 18
};

struct path_readings {
    struct span items[PATH_MAX_READINGS]; /* decoded, and all different; the loosest is first */
    size_t count;
    bool is_unreadable;   /* it has dot segments or too many oddities, so there are more readings */
    bool escapes_letters; /* or digits or dots, which an origin that decodes nothing misses */
    struct buffer text;
};

/* The readings may point into `path`. */
void path_readings_make(struct path_readings *readings, struct span path);

static inline void path_readings_free(struct path_readings *readings)
{
    buffer_free(&readings->text);
}

/* Whether some origin could find a "." or ".." segment in it. */
bool path_has_dot_segments(struct span path);

/* Appends the path with its escapes decoded, but for "%2F". */
void path_read_strictly(struct span path, struct buffer *out);

/*
 * Appends the path with its escapes decoded, any run of slashes and backslashes as one slash, no
 * ";" parameters, and its dot segments resolved. True if it had such segments.
 */
bool path_read_loosely(struct span path, struct buffer *out);

/* The two halves of that: the escapes and slashes, and then the parameters and dot segments. */
void path_decode_loosely(struct span path, struct buffer *out);
void path_resolve_dots(struct buffer *path);

/* The part of the path as it was typed that gave these bytes of its strict reading. */
struct span path_as_typed(struct span path, size_t start, size_t end);
