/* Which part of a long list is wanted. */
#pragma once

#include <stdint.h>
#include <stdlib.h>

struct page {
    const char *after; /* the key of the last item already seen; "" at the start */
    int64_t limit;
};

#define WHOLE_LIST ((struct page){"", INT64_MAX})

/* For a list that runs from the highest number down: the page's numbers are below this one. */
static inline int64_t page_ceiling(struct page page)
{
    return *page.after ? strtoll(page.after, NULL, 10) : INT64_MAX;
}
