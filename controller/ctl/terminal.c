#include "controller/ctl/terminal.h"

#include <stdarg.h>
#include <stdlib.h>
#include <wchar.h>

/* These count as printable, but reorder the text around them. */
static bool changes_direction(wchar_t character)
{
    return character == 0x061c || character == 0x200e || character == 0x200f ||
           (character >= 0x202a && character <= 0x202e) ||
           (character >= 0x2066 && character <= 0x2069);
}

size_t terminal_append(struct buffer *output, const char *text)
{
    size_t columns = 0;
    for (size_t left = strlen(text), taken; left > 0; text += taken, left -= taken) {
        wchar_t character = 0;
        taken = mbrtowc(&character, text, left, &(mbstate_t){0});
        int width = taken <= left && !changes_direction(character) ? wcwidth(character) : -1;
        if (width >= 0) {
            buffer_append(output, text, taken);
            columns += (size_t)width;
        } else {
            taken = 1;
            buffer_format(output, "\\x%02x", (unsigned char)*text);
            columns += 4;
        }
    }
    return columns;
}

void terminal_line(FILE *stream, const char *format, ...)
{
    char *text = NULL;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    if (length < 0)
        return;
    struct buffer line = {0};
    terminal_append(&line, text);
    fprintf(stream, "%s\n", buffer_span(&line).data);
    buffer_free(&line);
    free(text);
}
