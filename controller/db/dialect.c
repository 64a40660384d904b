#include "controller/db/dialect.h"

#include <ctype.h>
#include <string.h>

#include "common/base/buffer.h"

/* As EITHER writes them. */
enum {
    SQLITE_PART = 1,
    POSTGRES_PART = 2,
    SHARED_PART = 3
};

static char *keep_parts(const char *sql, char own)
{
    char *kept = memory_copy_text(sql);
    char *end = kept;
    char part = SHARED_PART;
    for (; *sql; sql++)
        if (*sql == SQLITE_PART || *sql == POSTGRES_PART || *sql == SHARED_PART)
            part = *sql;
        else if (part == own || part == SHARED_PART)
            *end++ = *sql;
    *end = '\0';
    return kept;
}

char *dialect_for_sqlite(const char *sql)
{
    return keep_parts(sql, SQLITE_PART);
}

char *dialect_for_postgres(const char *sql)
{
    char *kept = keep_parts(sql, POSTGRES_PART);
    struct buffer text = {0};
    bool is_quoted = false;
    int64_t unnumbered = 0;
    for (const char *c = kept; *c; c++) {
        is_quoted ^= *c == '\'';
        bool is_parameter = *c == '?' && !is_quoted;
        buffer_append(&text, is_parameter ? "$" : c, 1);
        if (is_parameter && !isdigit((unsigned char)c[1]))
            buffer_append_number(&text, ++unnumbered);
    }
    char *translated = span_copy(buffer_span(&text));
    buffer_free(&text);
    free(kept);
    return translated;
}
