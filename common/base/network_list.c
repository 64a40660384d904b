#include "common/base/network_list.h"

#include <stdlib.h>

/* IPv6 before IPv4, then by address, and the wider network first. */
static int compare(const void *left, const void *right)
{
    const struct network *a = left;
    const struct network *b = right;
    int order = network_is_v4(a) - network_is_v4(b);
    order = order ? order : memcmp(a->bytes, b->bytes, sizeof a->bytes);
    return order ? order : a->bits - b->bits;
}

static bool holds(const struct network *outer, const struct network *inner)
{
    return network_is_v4(outer) == network_is_v4(inner) && network_contains(outer, inner);
}

void network_list_seal(struct network_list *list)
{
    if (!list->count)
        return;
    for (size_t i = 0; i < list->count; i++)
        list->items[i] = network_cut(&list->items[i], list->items[i].bits);
    qsort(list->items, list->count, sizeof *list->items, compare);
    size_t kept = 1;
    for (size_t i = 1; i < list->count; i++)
        if (!holds(&list->items[kept - 1], &list->items[i]))
            list->items[kept++] = list->items[i];
    list->count = kept;
}

bool network_list_contains(const struct network_list *list, const struct address *address)
{
    struct network host = network_of(address);
    size_t low = 0;
    for (size_t high = list->count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (compare(&list->items[middle], &host) <= 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low > 0 && holds(&list->items[low - 1], &host);
}
