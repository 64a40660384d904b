/*
 * The durable index, and all of the surrogate's SQL. Everything here blocks. One thread uses the
 * writing connection, which also makes the checkpoints; each reader serves one thread at a time.
 */
#pragma once

#include "surrogated/cache/object.h"
#include "surrogated/cache/url.h"

/* Whether a body is in the index. One that is in no pack, and too large, has a file of its own. */
static inline bool database_holds_body(int64_t size, int64_t place)
{
    return !place && size <= INT64_C(16) * 1024;
}

/* What is kept in memory of every stored object, and so is all read at the start. */
struct row {
    int64_t id;
    int64_t place;
    enum object_kind kind;
    uint64_t hash;
    struct url_id url;
    uint64_t variant_hash;
    uint64_t related_hash; /* a part's parent; else the variant by its Content-Language, or 0 */
    uint64_t version;
    struct span vary;
    int64_t size;
    int64_t whole_size;
    int64_t slices_needed;
    int64_t footprint;   /* what it takes of the capacity */
    int64_t fresh_until; /* wall time */
    int64_t mark;
    bool suits_any_coding;
    bool pushable; /* it is the variant that a push would fetch */
};

enum database_result {
    DATABASE_OK,
    DATABASE_DAMAGED, /* what is stored is wrong or gone */
    DATABASE_FAILED,  /* what is stored may be sound */
    DATABASE_NEWER,   /* a later release wrote it */
};

struct database;

/* The log of recent commits is folded into the index whenever it passes `log_limit` bytes. */
enum database_result database_open(struct database **opened, const char *path, int64_t log_limit,
                                   struct error *error);
void database_close(struct database *database);

/* Removes the files of an index that is not open. */
void database_destroy(const char *path);

/* Visits every row, by ascending id. */
enum database_result database_scan(struct database *database,
                                   void (*visit)(void *context, const struct row *row),
                                   void *context, struct error *error);

bool database_begin(struct database *database);
bool database_put(struct database *database, const struct row *row, const struct object *object);
bool database_delete(struct database *database, int64_t id);
bool database_commit(struct database *database);

/* A whole transaction, which writes as little as it can. */
bool database_delete_now(struct database *database, const int64_t *ids, size_t count);

/* Ends a transaction in which one of the five above failed, and says why it did. */
enum database_result database_roll_back(struct database *database, struct error *error);

/* Makes it a new index in the same file, however damaged that is. Readers may stay open. */
bool database_empty(struct database *database, struct error *error);

/* Makes all that was committed proof against a power cut. */
bool database_sync(struct database *database);

/* The bytes of the index's file, beyond those of an empty one. */
int64_t database_size(struct database *database);

/*
 * For a disk that is filling up; both may fail. The first gives it back the pages that are free,
 * and the second takes the log's room ahead, so that rows can still be deleted when it is full.
 */
void database_shrink(struct database *database);
void database_reserve_log(struct database *database);

/* What the files of an index take of the disk. */
int64_t database_disk_use(const char *path);

struct database_reader;

/* NULL on failure. */
struct database_reader *database_reader_open(const char *path);
void database_reader_close(struct database_reader *reader);

/* Makes the object with this id. Its `body` is NULL if that is in a file. */
enum database_result database_read(struct database_reader *reader, int64_t id,
                                   struct object **read);

/*
 * Before a commit: takes the room that the index's file will need for it. Without that room the log
 * could never be emptied into the file, and then not even a deletion could commit.
 */
bool database_reserve_growth(struct database *database);
