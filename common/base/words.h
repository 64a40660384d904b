/* A short list of texts, which it owns. A zeroed one is empty. */
#pragma once

#include "common/base/span.h"

struct words {
    char **items;
    size_t count;
};

void words_add(struct words *words, const char *text);
struct words words_copy(const struct words *words);

/* Whether one of them is `name`, or ends with "*" and is up to there the start of `name`. */
bool words_match(const struct words *patterns, struct span name);

bool words_contain(const struct words *words, const char *text);
bool words_equal(const struct words *a, const struct words *b);
void words_free(struct words *words);
