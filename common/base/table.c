#include "common/base/table.h"

#include <assert.h>
#include <stdlib.h>

#include "common/base/memory.h"

static size_t bucket_of(const struct table *table, uint64_t hash)
{
    return hash & (table->bucket_count - 1);
}

/*
 * Members lie all over memory, so a pass over the buckets asks for them before it gets there. It
 * must not wrap around: a caller that is emptying the table has freed the members behind it.
 */
static void prefetch_ahead(const struct table *table, size_t bucket)
{
    if (bucket + 16 >= table->bucket_count)
        return;
    __builtin_prefetch(table->buckets[bucket + 16]);
    const struct table_link *nearer = table->buckets[bucket + 8];
    if (nearer)
        __builtin_prefetch(nearer->next);
}

static void chain(struct table *table, struct table_link *link)
{
    struct table_link **bucket = &table->buckets[bucket_of(table, link->hash)];
    link->next = *bucket;
    *bucket = link;
}

static void grow(struct table *table)
{
    struct table old = *table;
    table->bucket_count = old.bucket_count ? old.bucket_count * 2 : 16;
    table->buckets = memory_zeroed(table->bucket_count, sizeof(struct table_link *));
    for (size_t i = 0; i < old.bucket_count; i++) {
        prefetch_ahead(&old, i);
        for (struct table_link *link = old.buckets[i], *next; link; link = next) {
            next = link->next;
            chain(table, link);
        }
    }
    free(old.buckets);
}

void table_insert(struct table *table, struct table_link *link, uint64_t hash)
{
    if (table->count >= table->bucket_count)
        grow(table);
    link->hash = hash;
    chain(table, link);
    table->count++;
}

void table_remove(struct table *table, struct table_link *link)
{
    struct table_link **place = &table->buckets[bucket_of(table, link->hash)];
    while (*place != link) {
        assert(*place);
        place = &(*place)->next;
    }
    *place = link->next;
    table->count--;
}

static struct table_link *first_with(struct table_link *link, uint64_t hash)
{
    while (link && link->hash != hash)
        link = link->next;
    return link;
}

struct table_link *table_find(const struct table *table, uint64_t hash)
{
    return table->count ? first_with(table->buckets[bucket_of(table, hash)], hash) : NULL;
}

void table_prefetch(const struct table *table, uint64_t hash)
{
    const char *first = table->count ? (const char *)table->buckets[bucket_of(table, hash)] : NULL;
    if (!first)
        return;
    __builtin_prefetch(first);
    __builtin_prefetch(first + CACHE_LINE);
}

struct table_link *table_find_next(const struct table_link *link)
{
    return first_with(link->next, link->hash);
}

struct table_link *table_walk(const struct table *table, const struct table_link *after)
{
    if (after && after->next)
        return after->next;
    for (size_t i = after ? bucket_of(table, after->hash) + 1 : 0; i < table->bucket_count; i++) {
        prefetch_ahead(table, i);
        if (table->buckets[i])
            return table->buckets[i];
    }
    return NULL;
}

void table_free(struct table *table, void (*release)(struct table_link *link))
{
    for (size_t i = 0; release && i < table->bucket_count; i++) {
        for (struct table_link *link = table->buckets[i], *next; link; link = next) {
            next = link->next;
            release(link);
        }
    }
    free(table->buckets);
    *table = (struct table){0};
}
