/* Numbers texts from 0, in the order of their first appearance. A zeroed set is empty. */
#pragma once

#include "common/base/buffer.h"

#define NAMES_NONE UINT32_MAX

struct names {
    size_t count;
    struct buffer text; /* all of them, each with its NUL */
    struct name {
        size_t start;
        uint64_t hash; /* XXH3 */
    } * items;
    struct name_slot *slots;
    size_t slot_count;
};

/* The text's number, which is the old count if the text is new. It holds no NUL. */
uint32_t names_add(struct names *names, struct span text);
uint32_t names_find(const struct names *names, struct span text);

/* Whether they are the same but for letter case, by the locale's LC_CTYPE. */
bool names_alike(struct span a, struct span b);

/* For a name that a person typed, in a small set: letter case counts only where it has to. */
uint32_t names_match(const struct names *names, struct span typed);

/* The name that is most like it, for a message. The set is not empty. */
const char *names_nearest(const struct names *names, const char *typed);

/* Valid until the next addition. */
static inline const char *names_get(const struct names *names, size_t number)
{
    return names->text.data + names->items[number].start;
}

void names_free(struct names *names);
