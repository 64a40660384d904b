#include "controller/sim/input/names.h"

#include <assert.h>
#include <stdlib.h>
#include <wchar.h>
#include <wctype.h>
#include <xxhash.h>

#include "common/base/spelling.h"
#include "controller/sim/input/growth.h"

/* Open addressing. The tag spares most probes a visit to the text. */
struct name_slot {
    uint32_t tag;
    uint32_t successor; /* the name's number + 1; 0 in a free slot */
};

static bool holds(const struct names *names, struct name_slot slot, struct span text, uint64_t hash)
{
    return slot.tag == hash >> 32 &&
           span_equal(span_of(names_get(names, slot.successor - 1)), text);
}

static struct name_slot *probe(const struct names *names, struct span text, uint64_t hash)
{
    size_t mask = names->slot_count - 1;
    size_t i = hash & mask;
    while (names->slots[i].successor && !holds(names, names->slots[i], text, hash))
        i = (i + 1) & mask;
    return &names->slots[i];
}

static void grow(struct names *names)
{
    free(names->slots);
    names->slot_count = names->slot_count ? 2 * names->slot_count : 16;
    names->slots = memory_zeroed(names->slot_count, sizeof *names->slots);
    size_t mask = names->slot_count - 1;
    for (size_t number = 0; number < names->count; number++) {
        uint64_t hash = names->items[number].hash;
        size_t i = hash & mask;
        while (names->slots[i].successor)
            i = (i + 1) & mask;
        names->slots[i] = (struct name_slot){(uint32_t)(hash >> 32), (uint32_t)number + 1};
    }
}

uint32_t names_add(struct names *names, struct span text)
{
    if (2 * names->count >= names->slot_count)
        grow(names);
    uint64_t hash = XXH3_64bits(text.data, text.length);
    struct name_slot *slot = probe(names, text, hash);
    if (!slot->successor) {
        assert(names->count < NAMES_NONE);
        names->items = growth_extend(names->items, names->count, sizeof *names->items);
        names->items[names->count++] = (struct name){names->text.length, hash};
        buffer_append_span(&names->text, text);
        buffer_append(&names->text, "", 1);
        *slot = (struct name_slot){(uint32_t)(hash >> 32), (uint32_t)names->count};
    }
    return slot->successor - 1;
}

uint32_t names_find(const struct names *names, struct span text)
{
    return names->count ? probe(names, text, XXH3_64bits(text.data, text.length))->successor - 1
                        : NAMES_NONE;
}

/* Takes one character, in lower case. A byte that the locale cannot decode stands for itself. */
static wint_t take_lower(struct span *text)
{
    wchar_t character = (unsigned char)*text->data;
    size_t length =
        character < 0x80 ? 1 : mbrtowc(&character, text->data, text->length, &(mbstate_t){0});
    *text = span_skip(*text, length <= text->length ? length : 1);
    return towlower((wint_t)character);
}

bool names_alike(struct span a, struct span b)
{
    while (a.length && b.length)
        if (take_lower(&a) != take_lower(&b))
            return false;
    return !a.length && !b.length;
}

uint32_t names_match(const struct names *names, struct span typed)
{
    uint32_t found = names_find(names, typed);
    if (found != NAMES_NONE)
        return found;
    for (uint32_t i = 0; i < names->count; i++) {
        if (!names_alike(span_of(names_get(names, i)), typed))
            continue;
        if (found != NAMES_NONE)
            return NAMES_NONE;
        found = i;
    }
    return found;
}

const char *names_nearest(const struct names *names, const char *typed)
{
    struct spelling spelling = {.typed = typed};
    for (size_t i = 0; i < names->count; i++)
        spelling_offer(&spelling, names_get(names, i));
    return spelling.nearest;
}

void names_free(struct names *names)
{
    buffer_free(&names->text);
    free(names->items);
    free(names->slots);
    *names = (struct names){0};
}
