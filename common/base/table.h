/*
 * An intrusive hash table. Members embed a link and may share a hash; the caller compares keys.
 * A zeroed table is empty. It does no locking.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct table_link {
    struct table_link *next;
    uint64_t hash;
};

struct table {
    struct table_link **buckets;
    size_t bucket_count;
    size_t count;
};

void table_insert(struct table *table, struct table_link *link, uint64_t hash);
void table_remove(struct table *table, struct table_link *link);

/* The first member with this hash, and the next with the same hash; NULL at the end. */
struct table_link *table_find(const struct table *table, uint64_t hash);
struct table_link *table_find_next(const struct table_link *link);

/* Begins to fetch what table_find would read first. Several such fetches overlap. */
void table_prefetch(const struct table *table, uint64_t hash);

/* Walks all members: `after` is NULL at first, then the last result, which is still a member. */
struct table_link *table_walk(const struct table *table, const struct table_link *after);

/* The body may remove `link`, and no other member. */
#define table_each(link, table)                                              \
    for (struct table_link * link##_next, *(link) = table_walk(table, NULL); \
         (link) && (link##_next = table_walk(table, link), 1); (link) = link##_next)

/* Empties the table and frees its memory, handing each member to `release` unless that is NULL. */
void table_free(struct table *table, void (*release)(struct table_link *link));
