/* Which part of a long list is wanted. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

struct page {
    const char *after; /* the key of the last item already seen; "" at the start */
    int64_t limit;
    const char *search; /* what each item must mention; NULL or "" for all */
    const char *tenant; /* a token's name, for only the items of its sites; or NULL */
};

#define WHOLE_LIST ((struct page){.after = "", .limit = INT64_MAX})

/* For a list that runs from the highest number down: the page's numbers are below this one. */
static inline int64_t page_ceiling(struct page page)
{
    return *page.after ? strtoll(page.after, NULL, 10) : INT64_MAX;
}

/* For a list by name that is not read by a query: whether the name belongs, but for the limit. */
static inline bool page_admits(struct page page, const char *name)
{
    return strcmp(name, page.after) > 0 && (!page.search || strcasestr(name, page.search));
}
