#include "common/base/text_file.h"

#include <errno.h>
#include <iconv.h>

#include "common/base/files.h"
#include "common/base/memory.h"

/* UTF-32LE's mark begins with UTF-16LE's, so it is tried first. */
static const struct {
    struct span mark;
    const char *encoding;
} marks[] = {
    {{"\xef\xbb\xbf", 3}, "UTF-8"},    {{"\xff\xfe\0\0", 4}, "UTF-32LE"},
    {{"\0\0\xfe\xff", 4}, "UTF-32BE"}, {{"\xff\xfe", 2}, "UTF-16LE"},
    {{"\xfe\xff", 2}, "UTF-16BE"},
};

static bool convert(struct buffer *text, const char *encoding)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return false;
    struct buffer converted = {0};
    char *input = text->data;
    size_t input_left = text->length;
    bool valid = true;
    while (valid && input_left) {
        char block[4096];
        char *output = block;
        size_t output_left = sizeof block;
        valid = iconv(converter, &input, &input_left, &output, &output_left) != (size_t)-1 ||
                errno == E2BIG;
        buffer_append(&converted, block, sizeof block - output_left);
    }
    iconv_close(converter);
    buffer_free(text);
    *text = converted;
    return valid;
}

static bool decode(struct buffer *text)
{
    for (size_t i = 0; i < COUNT_OF(marks); i++) {
        if (span_starts_with(buffer_span(text), marks[i].mark)) {
            buffer_consume(text, marks[i].mark.length);
            return convert(text, marks[i].encoding);
        }
    }
    return true;
}

static void unify_line_ends(struct buffer *text)
{
    size_t kept = 0;
    for (size_t i = 0; i < text->length; i++) {
        if (text->data[i] != '\r')
            text->data[kept++] = text->data[i];
        else if (text->data[i + 1] != '\n')
            text->data[kept++] = '\n';
    }
    text->length = kept;
    buffer_append(text, "", 0);
}

bool text_file_read(const char *path, size_t limit, struct buffer *text, struct error *error)
{
    if (!files_read(path, limit, text, error))
        return false;
    if (!decode(text) || strlen(buffer_span(text).data) != text->length) {
        buffer_free(text);
        return FAIL(error, "%s is not text in a known encoding; save it as UTF-8", path);
    }
    unify_line_ends(text);
    return true;
}
