/*
 * Which disks hold the cache. A disk that was away has missed removals, so it must be emptied
 * before it is used again. Each disk has a random id, which it keeps until it is emptied. A record
 * on every disk, and one in the state folder, lists the ids in use and those that were dropped, so
 * that any of them can tell. Any thread may call these; the lock inside is taken last.
 */
#pragma once

#include <stdint.h>

#include "common/base/buffer.h"
#include "common/base/error.h"

#define LEDGER_OF_DISK "disk.json"
#define LEDGER_OF_STATE "disks.json"

/* A zeroed one stands for none. */
struct ledger_record {
    bool exists;
    int64_t self;          /* 0 in the state folder */
    bool keeps_state;      /* the surrogate's own files are in this disk's folder */
    bool has_purged;       /* so without those files, nothing shows that the objects are good */
    struct buffer members; /* these two of int64_t */
    struct buffer dropped;
};

/* False for a damaged one, which leaves `record` zeroed. */
bool ledger_parse(struct span text, struct ledger_record *record);

/* Blocks. A record that is missing or damaged is no failure. */
bool ledger_read(const char *folder, const char *name, struct ledger_record *record,
                 struct error *error);
void ledger_record_free(struct ledger_record *record);

bool ledger_lists(const struct buffer *ids, int64_t id);

/* Stands for the id of a folder that has no record, since it has only ever been a lone disk. */
int64_t ledger_id_of_path(const char *path);

struct ledger;

struct ledger *ledger_create(size_t disk_count);
void ledger_free(struct ledger *ledger);

/* Starts to use a disk under its id, or with 0 under a new one. */
void ledger_enrol(struct ledger *ledger, size_t disk, int64_t id);
void ledger_drop(struct ledger *ledger, size_t disk, const char *path);

/* Takes in a record of an earlier run. Its members are dropped, but for those that are enrolled. */
void ledger_inherit(struct ledger *ledger, const struct ledger_record *record);

void ledger_note_purge(struct ledger *ledger);

/* It rises with each change, from 1. */
int64_t ledger_version(const struct ledger *ledger);

/* These block, and give the version that they have saved, or 0. */
int64_t ledger_save_on_disk(struct ledger *ledger, const char *folder, size_t disk,
                            bool keeps_state);
int64_t ledger_save_in_state(struct ledger *ledger, const char *folder);
