#include "surrogated/cache/ledger.h"

#include <errno.h>
#include <jansson.h>
#include <pthread.h>
#include <stdlib.h>
#include <xxhash.h>

#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "common/protocol/secret.h"

enum {
    FORMAT = 1,
    SPARE_BITS = 11,   /* of an id, so that any reader of JSON keeps it exact */
    MOST_DROPPED = 256 /* A disk that is forgotten is still no member. */
};

struct ledger {
    _Atomic int64_t version;
    atomic_bool has_purged;
    pthread_mutex_t lock;
    struct buffer dropped; /* oldest first */
    size_t disk_count;
    int64_t ids[]; /* 0 for a disk that is not in use */
};

static const int64_t *ids_of(const struct buffer *ids, size_t *count)
{
    *count = ids->length / sizeof(int64_t);
    return (const void *)ids->data;
}

static bool is_among(const int64_t *ids, size_t count, int64_t id)
{
    for (size_t i = 0; i < count; i++)
        if (ids[i] == id)
            return true;
    return false;
}

bool ledger_lists(const struct buffer *ids, int64_t id)
{
    size_t count;
    const int64_t *items = ids_of(ids, &count);
    return is_among(items, count, id);
}

int64_t ledger_id_of_path(const char *path)
{
    return (int64_t)(XXH3_64bits(path, strlen(path)) >> SPARE_BITS) | 1;
}

/* ---- Records ---- */

static bool parse_ids(const json_t *list, struct buffer *ids)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        int64_t id = json_integer_value(json_array_get(list, i));
        if (id <= 0)
            return false;
        buffer_append(ids, &id, sizeof id);
    }
    return json_is_array(list);
}

bool ledger_parse(struct span text, struct ledger_record *record)
{
    json_t *file = json_loadb(text.data, text.length, 0, NULL);
    *record = (struct ledger_record){
        .self = json_integer_value(json_object_get(file, "self")),
        .keeps_state = json_is_true(json_object_get(file, "keeps_state")),
        .has_purged = json_is_true(json_object_get(file, "has_purged")),
    };
    record->exists = json_integer_value(json_object_get(file, "format")) == FORMAT &&
                     record->self >= 0 &&
                     parse_ids(json_object_get(file, "members"), &record->members) &&
                     parse_ids(json_object_get(file, "dropped"), &record->dropped);
    json_decref(file);
    if (!record->exists)
        ledger_record_free(record);
    return record->exists;
}

bool ledger_read(const char *folder, const char *name, struct ledger_record *record,
                 struct error *error)
{
    char *path = memory_format("%s/%s", folder, name);
    struct buffer text = {0};
    bool is_read = files_read(path, MIB, &text, error);
    bool is_known = is_read || errno == ENOENT;
    if (is_read && !ledger_parse(buffer_span(&text), record))
        log_warning("%s is damaged, and is ignored", path);
    buffer_free(&text);
    free(path);
    return is_known;
}

void ledger_record_free(struct ledger_record *record)
{
    buffer_free(&record->members);
    buffer_free(&record->dropped);
    *record = (struct ledger_record){0};
}

/* ---- The ledger of this run ---- */

struct ledger *ledger_create(size_t disk_count)
{
    struct ledger *ledger = memory_zeroed(1, sizeof *ledger + disk_count * sizeof *ledger->ids);
    ledger->version = 1;
    ledger->disk_count = disk_count;
    pthread_mutex_init(&ledger->lock, NULL);
    return ledger;
}

void ledger_free(struct ledger *ledger)
{
    if (!ledger)
        return;
    pthread_mutex_destroy(&ledger->lock);
    buffer_free(&ledger->dropped);
    free(ledger);
}

void ledger_enrol(struct ledger *ledger, size_t disk, int64_t id)
{
    while (!id) {
        uint64_t random;
        secret_fill((unsigned char *)&random, sizeof random);
        id = (int64_t)(random >> SPARE_BITS);
    }
    pthread_mutex_lock(&ledger->lock);
    ledger->ids[disk] = id;
    ledger->version++;
    pthread_mutex_unlock(&ledger->lock);
}

/* With the lock held. */
static void add_dropped(struct ledger *ledger, int64_t id)
{
    struct buffer *dropped = &ledger->dropped;
    if (is_among(ledger->ids, ledger->disk_count, id) || ledger_lists(dropped, id))
        return;
    if (dropped->length == MOST_DROPPED * sizeof id) {
        dropped->length -= sizeof id;
        memmove(dropped->data, dropped->data + sizeof id, dropped->length);
    }
    buffer_append(dropped, &id, sizeof id);
    ledger->version++;
}

void ledger_drop(struct ledger *ledger, size_t disk, const char *path)
{
    pthread_mutex_lock(&ledger->lock);
    int64_t id = ledger->ids[disk];
    ledger->ids[disk] = 0;
    add_dropped(ledger, id ? id : ledger_id_of_path(path));
    pthread_mutex_unlock(&ledger->lock);
}

static void drop_all(struct ledger *ledger, const struct buffer *ids)
{
    size_t count;
    const int64_t *items = ids_of(ids, &count);
    for (size_t i = 0; i < count; i++)
        add_dropped(ledger, items[i]);
}

void ledger_inherit(struct ledger *ledger, const struct ledger_record *record)
{
    pthread_mutex_lock(&ledger->lock);
    drop_all(ledger, &record->dropped);
    drop_all(ledger, &record->members);
    pthread_mutex_unlock(&ledger->lock);
    if (record->has_purged)
        ledger_note_purge(ledger);
}

void ledger_note_purge(struct ledger *ledger)
{
    if (!atomic_exchange(&ledger->has_purged, true))
        ledger->version++;
}

int64_t ledger_version(const struct ledger *ledger)
{
    return ledger->version;
}

static json_t *list_ids(const int64_t *ids, size_t count)
{
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++)
        if (ids[i])
            json_array_append_new(list, json_integer(ids[i]));
    return list;
}

/* `self` is the disk's place in `ids`, or NULL. A disk that was dropped meanwhile gets no record.
 */
static int64_t save(struct ledger *ledger, const char *folder, const char *name,
                    const int64_t *self, bool keeps_state)
{
    pthread_mutex_lock(&ledger->lock);
    int64_t version = self && !*self ? 0 : ledger->version;
    size_t count;
    const int64_t *dropped = ids_of(&ledger->dropped, &count);
    json_t *file =
        json_pack("{si sI sb sb so so}", "format", FORMAT, "self", (json_int_t)(self ? *self : 0),
                  "keeps_state", keeps_state, "has_purged", (int)ledger->has_purged, "members",
                  list_ids(ledger->ids, ledger->disk_count), "dropped", list_ids(dropped, count));
    pthread_mutex_unlock(&ledger->lock);
    char *text = json_dumps(file, JSON_COMPACT);
    char *path = memory_format("%s/%s", folder, name);
    struct error error;
    if (version && !files_replace(path, span_of(text), &error)) {
        log_recurring("%s", error.message);
        version = 0;
    }
    free(path);
    free(text);
    json_decref(file);
    return version;
}

int64_t ledger_save_on_disk(struct ledger *ledger, const char *folder, size_t disk,
                            bool keeps_state)
{
    return save(ledger, folder, LEDGER_OF_DISK, &ledger->ids[disk], keeps_state);
}

int64_t ledger_save_in_state(struct ledger *ledger, const char *folder)
{
    return save(ledger, folder, LEDGER_OF_STATE, NULL, false);
}
