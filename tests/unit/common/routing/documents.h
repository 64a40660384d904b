/* JSON for tests, written with single quotes. */
#pragma once

#include <jansson.h>

#include "common/base/memory.h"
#include "tests/unit/common/support.h"

static inline json_t *document_of(const char *text)
{
    char *copy = memory_copy_text(text);
    for (char *quote = copy; (quote = strchr(quote, '\''));)
        *quote = '"';
    json_t *document = json_loads(copy, JSON_DECODE_ANY | JSON_ALLOW_NUL, NULL);
    free(copy);
    if (!document)
        fail_msg("%s is not JSON", text);
    return document;
}
