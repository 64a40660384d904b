/*
 * The cache folder: claiming it, and the files that hold bodies and packs of them. Everything here
 * blocks. Only a folder that bears our mark is ever cleaned, and only its "bodies" and its index.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "common/base/error.h"

struct folder {
    char *path;
    int fd; /* holds the lock */
};

enum folder_claim {
    FOLDER_CLAIMED,
    FOLDER_FAILED,  /* its disk may be at fault */
    FOLDER_REFUSED, /* it is locked, or holds another program's files */
};

enum folder_claim folder_claim(struct folder *folder, const char *path, struct error *error);
void folder_release(struct folder *folder);

bool folder_has_index(const struct folder *folder);

/* Whether a surrogate has left an index there. It changes nothing. */
bool folder_holds_cache(const char *path);

/*
 * Whether the folder is still at its path, and a block can be written to its disk and read back. A
 * lack of room or of descriptors is no failure.
 */
bool folder_probe(const struct folder *folder, struct error *error);

/* These return a descriptor, or -1 with errno set. */
int folder_create_body(const struct folder *folder, int64_t id); /* empty */
int folder_extend_body(const struct folder *folder, int64_t id); /* as it is, or else empty */
int folder_change_body(const struct folder *folder, int64_t id); /* only if it is there */
int folder_open_body(const struct folder *folder, int64_t id);   /* the same, for reading */

void folder_remove_body(const struct folder *folder, int64_t id);

/* Flushes a body and its name to the disk. One that has no file counts as flushed. */
bool folder_sync_body(const struct folder *folder, int64_t id);

/* Removes every file but those of `ids`, which it sorts, and returns how many it removed. */
size_t folder_sweep(const struct folder *folder, int64_t *ids, size_t count);

/* Removes any files of bodies, until they add up to `bytes`, and returns how many. */
size_t folder_give_up(const struct folder *folder, int64_t bytes);
