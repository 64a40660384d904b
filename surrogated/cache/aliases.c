/*
 * Finds the entries of one URL, whatever their host, port and spelling. Most keys have their URL's
 * own hash, and the index finds those. Each other entry ends with an alias.
 */
#include "surrogated/cache/cache_private.h"

#include <stdalign.h>
#include <sys/param.h>

/* Clients can make any number for one URL. So they form a ring, and only one is in the table. */
struct alias {
    struct table_link link; /* by the URL's hash */
    struct alias *previous;
    struct alias *next;
    uint64_t key_hash;
    uint32_t host;
    bool is_in_table;
};

static bool needs_alias(const struct row *row)
{
    return !kind_is_part(row->kind) && row->url.hash != row->hash;
}

static size_t alias_offset(size_t vary_length)
{
    return roundup(offsetof(struct entry, vary) + vary_length + 1, alignof(struct alias));
}

static struct alias *alias_of(struct entry *entry)
{
    return (void *)((char *)entry + alias_offset(strlen(entry->vary)));
}

static struct alias *find(struct cache *cache, uint64_t url)
{
    struct table_link *link = table_find(&shard_of(cache, url)->aliases, url);
    return link ? CONTAINER_OF(link, struct alias, link) : NULL;
}

static void enter(struct cache *cache, struct alias *alias)
{
    alias->is_in_table = true;
    table_insert(&shard_of(cache, alias->link.hash)->aliases, &alias->link, alias->link.hash);
}

size_t aliases_entry_size(const struct row *row)
{
    return alias_offset(row->vary.length) + (needs_alias(row) ? sizeof(struct alias) : 0);
}

void aliases_add(struct cache *cache, struct entry *entry, const struct row *row)
{
    entry->has_alias = needs_alias(row);
    if (!entry->has_alias)
        return;
    struct alias *alias = alias_of(entry);
    struct alias *first = find(cache, row->url.hash);
    *alias = (struct alias){.link.hash = row->url.hash,
                            .previous = first ? first->previous : alias,
                            .next = first ? first : alias,
                            .key_hash = row->hash,
                            .host = row->url.host};
    alias->previous->next = alias;
    alias->next->previous = alias;
    if (!first)
        enter(cache, alias);
}

void aliases_remove(struct cache *cache, struct entry *entry)
{
    if (!entry->has_alias)
        return;
    struct alias *alias = alias_of(entry);
    alias->previous->next = alias->next;
    alias->next->previous = alias->previous;
    if (!alias->is_in_table)
        return;
    table_remove(&shard_of(cache, alias->link.hash)->aliases, &alias->link);
    if (alias->next != alias)
        enter(cache, alias->next);
}

void cache_list_keys(struct cache *cache, uint64_t url, const uint32_t *host, size_t most,
                     struct buffer *hashes)
{
    pthread_mutex_lock(&cache->space_lock);
    if (entry_first(cache, url))
        buffer_append(hashes, &url, sizeof url);
    const struct alias *first = find(cache, url);
    for (const struct alias *alias = first; alias && most; most--) {
        if (!host || alias->host == *host)
            buffer_append(hashes, &alias->key_hash, sizeof alias->key_hash);
        alias = alias->next == first ? NULL : alias->next;
    }
    pthread_mutex_unlock(&cache->space_lock);
}
