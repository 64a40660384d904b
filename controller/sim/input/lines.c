#include "controller/sim/input/lines.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/memory.h"

enum {
    BLOCK_SIZE = 65536
};

/* UTF-32LE's mark begins with UTF-16LE's, so it is tried first. */
static const struct {
    struct span start;
    const char *encoding; /* NULL: not text */
    const char *complaint;
} signatures[] = {
    {{"\xff\xfe\0\0", 4}, .encoding = "UTF-32LE"},
    {{"\0\0\xfe\xff", 4}, .encoding = "UTF-32BE"},
    {{"\xff\xfe", 2}, .encoding = "UTF-16LE"},
    {{"\xfe\xff", 2}, .encoding = "UTF-16BE"},
    {{"PK\3\4", 4}, .complaint = "a workbook or a ZIP archive; save it as CSV, or unpack it"},
    {{"\xd0\xcf\x11\xe0", 4}, .complaint = "a workbook; save it as CSV"},
    {{"\xfd\x37zXZ", 5}, .complaint = "packed with xz; unpack it, or use gzip"},
    {{"\x28\xb5\x2f\xfd", 4}, .complaint = "packed with zstd; unpack it, or use gzip"},
    {{"BZh9", 4}, .complaint = "packed with bzip2; unpack it, or use gzip"},
};

bool lines_open(struct lines *lines, const char *path, const struct observer *observer,
                struct error *error)
{
    bool is_input = strcmp(path, "-") == 0;
    *lines = (struct lines){
        .path = is_input ? "standard input" : path, .error = error, .observer = observer};
    int fd = is_input ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0) : open(path, O_RDONLY | O_CLOEXEC);
    struct stat status;
    if (fd >= 0 && fstat(fd, &status) == 0) {
        lines->file_size = status.st_size;
        lines->file = gzdopen(fd, "rb");
    }
    if (lines->file)
        return true;
    error_set(error, "cannot read %s: %s", lines->path, strerror(errno));
    if (fd >= 0)
        close(fd);
    return false;
}

bool lines_fail(struct lines *lines, const char *format, ...)
{
    char cause[sizeof lines->error->message];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    if (!lines->failed)
        error_set(lines->error, "%s:%zu: %s", lines->path, lines->number, cause);
    lines->failed = true;
    return false;
}

static bool fail_to_read(struct lines *lines, const char *prefix, const char *cause)
{
    lines->failed = true;
    return FAIL(lines->error, "cannot read %s: %s%s", lines->path, prefix, cause);
}

static bool choose_encoding(struct lines *lines)
{
    struct span start = buffer_span(&lines->raw);
    const char *encoding = NULL;
    for (size_t i = 0; i < COUNT_OF(signatures) && !encoding; i++) {
        if (!span_starts_with(start, signatures[i].start))
            continue;
        if (signatures[i].complaint)
            return fail_to_read(lines, "it is ", signatures[i].complaint);
        encoding = signatures[i].encoding;
    }
    /* Without a mark, UTF-16 shows in every other byte being zero. */
    const char *data = start.data;
    if (!encoding && start.length >= 4 && !data[0] == !data[2] && !data[1] == !data[3] &&
        !data[0] != !data[1])
        encoding = data[0] ? "UTF-16LE" : "UTF-16BE";
    if (!encoding)
        return true;
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return fail_to_read(lines, "this system cannot convert ", encoding);
    lines->converter = converter;
    return true;
}

static void append_text(struct lines *lines, char *data, size_t length)
{
    if (lines->after_return || memchr(data, '\r', length)) {
        size_t kept = 0;
        for (size_t i = 0; i < length; i++) {
            bool is_echo = lines->after_return && data[i] == '\n';
            lines->after_return = data[i] == '\r';
            if (!is_echo)
                data[kept++] = (char)(lines->after_return ? '\n' : data[i]);
        }
        length = kept;
    }
    buffer_append(&lines->text, data, length);
}

/* A character that the block cuts in two stays in `raw`. */
static bool convert(struct lines *lines)
{
    char *input = lines->raw.data;
    size_t input_left = lines->raw.length;
    int cause = E2BIG;
    while (input_left && cause == E2BIG) {
        char block[4096];
        char *output = block;
        size_t output_left = sizeof block;
        cause = iconv(lines->converter, &input, &input_left, &output, &output_left) == (size_t)-1
                    ? errno
                    : 0;
        append_text(lines, block, sizeof block - output_left);
    }
    buffer_consume(&lines->raw, lines->raw.length - input_left);
    return !input_left || (cause == EINVAL && !lines->ended) ||
           fail_to_read(lines, "", "its UTF-16 or UTF-32 is damaged; save it as UTF-8");
}

static bool read_block(struct lines *lines)
{
    char block[BLOCK_SIZE];
    int got = gzread(lines->file, block, sizeof block);
    int cause = errno;
    int status = Z_OK;
    gzerror(lines->file, &status);
    if (got < 0 || status != Z_OK)
        return fail_to_read(lines, "",
                            status == Z_ERRNO ? strerror(cause)
                                              : "its gzip data is damaged or cut short");
    lines->ended = got == 0;
    buffer_append(&lines->raw, block, (size_t)got);
    if (!lines->started && !choose_encoding(lines))
        return false;
    lines->started = true;
    if (lines->file_size > 0)
        observer_progress(lines->observer, "reading",
                          (double)gzoffset(lines->file) / (double)lines->file_size);
    if (lines->converter)
        return convert(lines);
    append_text(lines, lines->raw.data, lines->raw.length);
    buffer_clear(&lines->raw);
    return true;
}

bool lines_next(struct lines *lines)
{
    while (!lines->failed) {
        struct span rest = span_skip(buffer_span(&lines->text), lines->position);
        const char *end = memchr(rest.data, '\n', rest.length);
        if ((end ? (size_t)(end - rest.data) : rest.length) > LINES_LONGEST) {
            lines->number++;
            return lines_fail(lines, "the line is longer than %s",
                              units_format_size(LINES_LONGEST).text);
        }
        if (end) {
            lines->number++;
            lines->line = (struct span){rest.data, (size_t)(end - rest.data)};
            lines->position += lines->line.length + 1;
            lines->text.data[lines->position - 1] = '\0';
            /* On any line, since files get joined. */
            while (span_starts_with(lines->line, SPAN("\xef\xbb\xbf")))
                lines->line = span_skip(lines->line, 3);
            return true;
        }
        if (lines->ended && !rest.length)
            return false;
        if (lines->position)
            buffer_consume(&lines->text, lines->position);
        lines->position = 0;
        if (lines->ended)
            buffer_append_text(&lines->text, "\n");
        else
            read_block(lines);
    }
    return false;
}

bool lines_close(struct lines *lines)
{
    gzclose(lines->file);
    if (lines->converter)
        iconv_close(lines->converter);
    buffer_free(&lines->raw);
    buffer_free(&lines->text);
    return !lines->failed;
}
