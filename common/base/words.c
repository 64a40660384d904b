#include "common/base/words.h"

#include <stdlib.h>

#include "common/base/memory.h"

void words_add(struct words *words, const char *text)
{
    words->items = memory_resize(words->items, words->count + 1, sizeof *words->items);
    words->items[words->count++] = memory_copy_text(text);
}

struct words words_copy(const struct words *words)
{
    struct words copy = {0};
    for (size_t i = 0; i < words->count; i++)
        words_add(&copy, words->items[i]);
    return copy;
}

bool words_match(const struct words *patterns, struct span name)
{
    for (size_t i = 0; i < patterns->count; i++) {
        struct span pattern = span_of(patterns->items[i]);
        bool is_open = pattern.length && pattern.data[pattern.length - 1] == '*';
        pattern.length -= is_open;
        if (is_open ? span_starts_with(name, pattern) : span_equal(name, pattern))
            return true;
    }
    return false;
}

bool words_contain(const struct words *words, const char *text)
{
    for (size_t i = 0; i < words->count; i++)
        if (strcmp(words->items[i], text) == 0)
            return true;
    return false;
}

bool words_equal(const struct words *a, const struct words *b)
{
    bool equal = a->count == b->count;
    for (size_t i = 0; equal && i < a->count; i++)
        equal = strcmp(a->items[i], b->items[i]) == 0;
    return equal;
}

void words_free(struct words *words)
{
    for (size_t i = 0; i < words->count; i++)
        free(words->items[i]);
    free(words->items);
    *words = (struct words){0};
}
