/* Which part of a long list is wanted. */
#pragma once

#include <stdint.h>

struct page {
    const char *after; /* the key of the last item already seen; "" at the start */
    int64_t limit;
};

#define WHOLE_LIST ((struct page){"", INT64_MAX})
