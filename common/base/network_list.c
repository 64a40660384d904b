#include "common/base/network_list.h"

#include <endian.h>
#include <stdlib.h>

static uint64_t half_of(const struct network *network, size_t half)
{
    uint64_t bytes;
    memcpy(&bytes, network->bytes + half * sizeof bytes, sizeof bytes);
    return be64toh(bytes);
}

/* By address, and the wider network first. */
static inline int compare(const void *left, const void *right)
{
    const struct network *a = left;
    const struct network *b = right;
    for (size_t half = 0; half < 2; half++)
        if (half_of(a, half) != half_of(b, half))
            return half_of(a, half) < half_of(b, half) ? -1 : 1;
    return a->bits - b->bits;
}

static int compare_v4_first(const void *left, const void *right)
{
    int order = network_is_v4(right) - network_is_v4(left);
    return order ? order : compare(left, right);
}

void network_list_seal(struct network_list *list)
{
    if (!list->count)
        return;
    for (size_t i = 0; i < list->count; i++)
        list->items[i] = network_cut(&list->items[i], list->items[i].bits);
    qsort(list->items, list->count, sizeof *list->items, compare_v4_first);
    size_t kept = 0;
    for (size_t i = 0; i < list->count; i++) {
        if (kept && network_contains(&list->items[kept - 1], &list->items[i]))
            continue;
        list->v4_count += network_is_v4(&list->items[i]);
        list->items[kept++] = list->items[i];
    }
    list->count = kept;
}

bool network_list_contains(const struct network_list *list, const struct address *address)
{
    struct network host = network_of(address);
    bool is_v4 = address->any.sa_family == AF_INET || network_is_v4(&host);
    size_t first = is_v4 ? 0 : list->v4_count;
    size_t low = first;
    for (size_t high = is_v4 ? list->v4_count : list->count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (compare(&list->items[middle], &host) <= 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low > first && network_contains(&list->items[low - 1], &host);
}
