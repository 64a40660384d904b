/* Finds the valid word that is nearest to a mistyped one. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* Set `typed`, leave the rest zero, offer each valid word, then read `nearest`. */
struct spelling {
    const char *typed;
    const char *nearest;
    size_t distance;
};

void spelling_offer(struct spelling *spelling, const char *word);

/* Whether `nearest` is so near that it is probably what was meant. */
bool spelling_is_near(const struct spelling *spelling);
