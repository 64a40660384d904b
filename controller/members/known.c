#include "controller/members/known.h"

#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <xxhash.h>

#include "common/base/memory.h"

struct entry {
    struct table_link link;
    struct known_surrogate surrogate;
};

static uint64_t hash_credential(const char *credential)
{
    return XXH3_64bits(credential, strlen(credential));
}

static struct entry *find(const struct fleet *fleet, const char *credential)
{
    for (struct table_link *link = table_find(&fleet->known, hash_credential(credential)); link;
         link = table_find_next(link)) {
        struct entry *entry = CONTAINER_OF(link, struct entry, link);
        if (strcmp(entry->surrogate.credential.text, credential) == 0)
            return entry;
    }
    return NULL;
}

bool known_find(struct fleet *fleet, const char *credential, struct known_surrogate *found)
{
    pthread_mutex_lock(&fleet->lock);
    const struct entry *entry = find(fleet, credential);
    if (entry)
        *found = entry->surrogate;
    pthread_mutex_unlock(&fleet->lock);
    return entry != NULL;
}

void known_add(struct fleet *fleet, const struct known_surrogate *surrogate)
{
    struct entry *entry = memory_allocate(sizeof *entry);
    *entry = (struct entry){.surrogate = *surrogate};
    pthread_mutex_lock(&fleet->lock);
    table_insert(&fleet->known, &entry->link, hash_credential(surrogate->credential.text));
    pthread_mutex_unlock(&fleet->lock);
}

void known_acknowledge(struct fleet *fleet, const char *credential, int64_t number, int64_t epoch)
{
    pthread_mutex_lock(&fleet->lock);
    struct entry *entry = find(fleet, credential);
    if (entry) {
        entry->surrogate.acknowledged = MAX(entry->surrogate.acknowledged, number);
        entry->surrogate.epoch = epoch;
    }
    pthread_mutex_unlock(&fleet->lock);
}

void known_remove(struct fleet *fleet, const char *credential)
{
    pthread_mutex_lock(&fleet->lock);
    struct entry *entry = find(fleet, credential);
    if (entry)
        table_remove(&fleet->known, &entry->link);
    pthread_mutex_unlock(&fleet->lock);
    free(entry);
}

static void release_entry(struct table_link *link)
{
    free(CONTAINER_OF(link, struct entry, link));
}

void known_free(struct fleet *fleet)
{
    table_free(&fleet->known, release_entry);
}
