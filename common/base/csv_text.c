#include "common/base/csv_text.h"

/* In UTF-8, the other scripts' signs and spaces, such as a wide "=", begin with the last three. */
bool csv_text_may_run(const char *text)
{
    return strspn(text, "=+-@ \t\r\n\xc2\xe2\xef") > 0;
}

void csv_text_quote(struct buffer *out, const char *text, bool after_apostrophe)
{
    buffer_append_text(out, after_apostrophe ? "\"'" : "\"");
    for (; *text; text++)
        buffer_append(out, *text == '"' ? "\"\"" : text, *text == '"' ? 2 : 1);
    buffer_append_text(out, "\"");
}
