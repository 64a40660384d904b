#include "common/base/spelling.h"

#include <sys/param.h>

#include "common/base/span.h"

enum {
    LONGEST_WORD = 63
};

/* Levenshtein's distance, one row at a time. */
static size_t distance(const char *a, const char *b)
{
    size_t a_length = strnlen(a, LONGEST_WORD);
    size_t b_length = strnlen(b, LONGEST_WORD);
    size_t row[LONGEST_WORD + 1];
    for (size_t j = 0; j <= LONGEST_WORD; j++)
        row[j] = j;
    for (size_t i = 1; i <= a_length; i++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= b_length; j++) {
            size_t replaced = diagonal + (ascii_lower(a[i - 1]) != ascii_lower(b[j - 1]));
            size_t shifted = MIN(row[j], row[j - 1]) + 1;
            diagonal = row[j];
            row[j] = MIN(replaced, shifted);
        }
    }
    return row[b_length];
}

void spelling_offer(struct spelling *spelling, const char *word)
{
    size_t found = distance(spelling->typed, word);
    if (!spelling->nearest || found < spelling->distance) {
        spelling->nearest = word;
        spelling->distance = found;
    }
}

bool spelling_is_near(const struct spelling *spelling)
{
    return spelling->nearest && spelling->distance <= 3 &&
           2 * spelling->distance < MAX(strlen(spelling->typed), strlen(spelling->nearest));
}
