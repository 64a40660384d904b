#include "controller/members/presence.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/protocol/fleet.h"

struct entry {
    struct table_link link;
    char name[FLEET_MAX_NAME + 1];
    int64_t silent_from;    /* steady */
    int64_t answered;       /* wall: when its last report was accepted */
    int64_t reported_until; /* wall: when the one before was */
    bool silence_logged;
};

static uint64_t hash_name(const char *name)
{
    return XXH3_64bits(name, strlen(name));
}

static struct entry *find(struct fleet *fleet, const char *name)
{
    for (struct table_link *link = table_find(&fleet->presences, hash_name(name)); link;
         link = table_find_next(link)) {
        struct entry *entry = CONTAINER_OF(link, struct entry, link);
        if (strcmp(entry->name, name) == 0)
            return entry;
    }
    return NULL;
}

enum presence presence_of(struct fleet *fleet, const char *name)
{
    pthread_mutex_lock(&fleet->lock);
    const struct entry *entry = find(fleet, name);
    enum presence presence = !entry                                ? PRESENCE_UNKNOWN
                             : clock_steady() < entry->silent_from ? PRESENCE_HEARD
                                                                   : PRESENCE_SILENT;
    pthread_mutex_unlock(&fleet->lock);
    return presence;
}

size_t presence_count(struct fleet *fleet)
{
    pthread_mutex_lock(&fleet->lock);
    size_t count = fleet->presences.count;
    pthread_mutex_unlock(&fleet->lock);
    return count;
}

void presence_begin_report(struct fleet *fleet, const char *name)
{
    pthread_mutex_lock(&fleet->lock);
    struct entry *entry = find(fleet, name);
    if (entry)
        entry->silent_from = INT64_MAX;
    pthread_mutex_unlock(&fleet->lock);
}

void presence_end_report(struct fleet *fleet, const char *name, bool accepted)
{
    pthread_mutex_lock(&fleet->lock);
    struct entry *entry = find(fleet, name);
    if (!entry && accepted) {
        entry = memory_zeroed(1, sizeof *entry);
        snprintf(entry->name, sizeof entry->name, "%s", name);
        table_insert(&fleet->presences, &entry->link, hash_name(name));
    }
    if (accepted) {
        entry->reported_until = entry->answered;
        entry->answered = clock_wall();
    }
    bool returned = entry && entry->silence_logged;
    if (entry) {
        entry->silent_from = clock_steady() + FLEET_DOWN_AFTER;
        entry->silence_logged = false;
    }
    pthread_mutex_unlock(&fleet->lock);
    if (returned)
        log_info("surrogate %s reports again", name);
}

int64_t presence_reported_until(struct fleet *fleet, const char *name)
{
    pthread_mutex_lock(&fleet->lock);
    const struct entry *entry = find(fleet, name);
    int64_t until = entry ? entry->reported_until : 0;
    pthread_mutex_unlock(&fleet->lock);
    return until;
}

void presence_log_silences(struct fleet *fleet)
{
    json_t *names = json_array();
    pthread_mutex_lock(&fleet->lock);
    int64_t now = clock_steady();
    table_each (link, &fleet->presences) {
        struct entry *entry = CONTAINER_OF(link, struct entry, link);
        if (now >= entry->silent_from && !entry->silence_logged) {
            entry->silence_logged = true;
            json_array_append_new(names, json_string(entry->name));
        }
    }
    pthread_mutex_unlock(&fleet->lock);
    for (size_t i = 0; i < json_array_size(names); i++)
        log_warning("surrogate %s is down: it has not reported for %s",
                    json_string_value(json_array_get(names, i)),
                    units_format_time(FLEET_DOWN_AFTER).text);
    json_decref(names);
}

void presence_forget(struct fleet *fleet, const char *name)
{
    pthread_mutex_lock(&fleet->lock);
    struct entry *entry = find(fleet, name);
    if (entry)
        table_remove(&fleet->presences, &entry->link);
    pthread_mutex_unlock(&fleet->lock);
    free(entry);
}

static void release_entry(struct table_link *link)
{
    free(CONTAINER_OF(link, struct entry, link));
}

void presence_free(struct fleet *fleet)
{
    table_free(&fleet->presences, release_entry);
}
