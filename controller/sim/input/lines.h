/*
 * Reads a file of any length line by line. It unpacks gzip, converts UTF-16 and UTF-32, drops
 * byte-order marks and takes LF, CRLF and CR as line ends. "-" is standard input.
 */
#pragma once

#include <iconv.h>
#include <zlib.h>

#include "common/base/buffer.h"
#include "common/base/error.h"
#include "common/base/units.h"
#include "controller/sim/input/observer.h"

#define LINES_LONGEST (16 * MIB)

struct lines {
    const char *path;
    size_t number;       /* of the present line, from 1 */
    struct span line;    /* a NUL follows it, and it is valid until the next call */
    struct error *error; /* where this reader and those on top of it put their messages */
    bool failed;

    const struct observer *observer;
    gzFile file;
    int64_t file_size;
    iconv_t converter;  /* NULL for UTF-8 */
    struct buffer raw;  /* read, and not yet converted */
    struct buffer text; /* converted, with LF line ends */
    size_t position;    /* in `text` */
    bool started, ended, after_return;
};

bool lines_open(struct lines *lines, const char *path, const struct observer *observer,
                struct error *error);

/* False at the end, and once anything has failed. */
bool lines_next(struct lines *lines);

/* Sets the error to "PATH:LINE: ...", which ends the reading. Returns false. */
__attribute__((format(printf, 2, 3))) bool lines_fail(struct lines *lines, const char *format, ...);

/* False if anything has failed. */
bool lines_close(struct lines *lines);
