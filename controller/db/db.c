#include "controller/db/db.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/full_disk.h"
#include "common/base/memory.h"
#include "controller/db/migrations.h"
#include "controller/db/query.h"

#define FAILURE_REMEMBERED (10 * SECOND)
#define SHEDDING_INTERVAL (10 * SECOND)

enum {
    READERS = 8
};

struct db {
    char *path;
    struct transaction writer; /* the only connection that writes or checkpoints */
    bool may_sync;             /* as it was last told; it goes with the turn */
    struct transaction readers[READERS];
    _Atomic int64_t failing_until; /* steady */
    _Atomic int64_t write_failures;

    pthread_mutex_t lock;    /* guards the rest; never held during a query */
    pthread_cond_t released; /* a reader */
    struct list idle_readers;

    /* A plain mutex would let a long run of short transactions starve the surrogates' reports. */
    bool is_writing;
    struct list waiting_writers;
};

/* Each is woken by itself. Waking all for every turn costs the square of their number. */
struct waiting_writer {
    struct list_link link;
    pthread_cond_t called;
    bool is_called;
};

/* It gets its name only when it is whole, so an empty file under that name is always damage. */
static bool create(const char *folder, const char *path, struct error *error)
{
    char *draft = memory_format("%s.draft", path);
    struct transaction connection = {0};
    bool made = files_replace(draft, SPAN(""), error) &&
                query_connect(&connection, draft, SQLITE_OPEN_READWRITE, error);
    if (made) {
        query_script(&connection, "PRAGMA journal_mode = OFF; BEGIN");
        migrations_apply(&connection);
        made = db_commit(&connection, error);
    }
    query_disconnect(&connection);
    if (made && !(files_sync(draft) && rename(draft, path) == 0 && files_sync(folder)))
        made = FAIL(error, "cannot write %s: %s", path, strerror(errno));
    free(draft);
    return made;
}

/* SQLite would take an empty or missing file for a new database, and drop the log beside it. */
static bool find_or_create(const char *folder, const char *path, struct error *error)
{
    struct stat file;
    if (stat(path, &file) == 0)
        return file.st_size > 0 ||
               FAIL(error,
                    "%s is damaged (it is empty); restore it from a backup, or move it and its "
                    "-wal file away to start empty",
                    path);
    if (errno != ENOENT)
        return FAIL(error, "cannot open %s: %s", path, strerror(errno));
    char *log = memory_format("%s-wal", path);
    bool orphaned = access(log, F_OK) == 0;
    if (orphaned)
        error_set(error, "%s is missing; put it back, or move %s away to start empty", path, log);
    free(log);
    return !orphaned && create(folder, path, error);
}

static bool open_writer(struct db *db, struct error *error)
{
    struct transaction *writer = &db->writer;
    if (!query_connect(writer, db->path, SQLITE_OPEN_READWRITE, error))
        return false;
    /* Closing a database that we refuse must not fold its log into it. */
    sqlite3_db_config(writer->database, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    struct error reason;
    if (!migrations_check(writer, &reason))
        return FAIL(error, "%s %s", db->path, reason.message);
    sqlite3_db_config(writer->database, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 0, NULL);

    query_script(writer, "PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 16777216;"
                         "PRAGMA wal_autocheckpoint = 4000;"
                         "PRAGMA foreign_keys = ON; PRAGMA cache_size = -32768;"
                         "PRAGMA synchronous = FULL; BEGIN IMMEDIATE");
    migrations_apply(writer);
    if (db_commit(writer, error))
        return true;
    error_prefix(error, "%s", db->path);
    return false;
}

struct db *db_open(const char *folder, struct error *error)
{
    struct db *db = memory_zeroed(1, sizeof *db);
    db->path = memory_format("%s/" STATE_FILE, folder);
    db->writer.db = db;
    db->may_sync = true;
    pthread_mutex_init(&db->lock, NULL);
    pthread_cond_init(&db->released, NULL);

    full_disk_prepare_sqlite(folder);
    bool opened = find_or_create(folder, db->path, error) && open_writer(db, error);
    for (size_t i = 0; opened && i < READERS; i++) {
        db->readers[i].db = db;
        list_append(&db->idle_readers, &db->readers[i].link);
        opened = query_connect(&db->readers[i], db->path, SQLITE_OPEN_READONLY, error);
    }
    if (opened)
        return db;
    db_close(db);
    return NULL;
}

void db_close(struct db *db)
{
    for (size_t i = 0; i < READERS; i++)
        query_disconnect(&db->readers[i]);
    query_disconnect(&db->writer);
    pthread_cond_destroy(&db->released);
    pthread_mutex_destroy(&db->lock);
    free(db->path);
    free(db);
}

struct transaction *db_read(struct db *db)
{
    pthread_mutex_lock(&db->lock);
    while (!db->idle_readers.first)
        pthread_cond_wait(&db->released, &db->lock);
    /* The latest, so that no more of them hold statements and pages than work at once. */
    struct transaction *reader = CONTAINER_OF(db->idle_readers.last, struct transaction, link);
    list_remove(&db->idle_readers, &reader->link);
    pthread_mutex_unlock(&db->lock);
    query_run(reader, "BEGIN", NULL);
    return reader;
}

static void await_turn(struct db *db)
{
    struct waiting_writer self = {.is_called = false};
    pthread_cond_init(&self.called, NULL);
    pthread_mutex_lock(&db->lock);
    if (db->is_writing)
        list_append(&db->waiting_writers, &self.link);
    while (db->is_writing && !self.is_called)
        pthread_cond_wait(&self.called, &db->lock);
    db->is_writing = true;
    pthread_mutex_unlock(&db->lock);
    pthread_cond_destroy(&self.called);
}

/* With the lock held. */
static void pass_turn(struct db *db)
{
    struct list_link *link = list_shift(&db->waiting_writers);
    db->is_writing = link != NULL;
    if (link) {
        struct waiting_writer *next = CONTAINER_OF(link, struct waiting_writer, link);
        next->is_called = true;
        pthread_cond_signal(&next->called);
    }
}

struct transaction *db_write(struct db *db, enum durability durability)
{
    await_turn(db);
    bool syncs = durability == SURVIVES_POWER_CUT;
    if (syncs || db->may_sync)
        query_script(&db->writer,
                     syncs ? "PRAGMA synchronous = FULL" : "PRAGMA synchronous = NORMAL");
    db->may_sync = syncs || db->writer.failed;
    query_run(&db->writer, "BEGIN IMMEDIATE", NULL);
    return &db->writer;
}

bool db_commit(struct transaction *transaction, struct error *error)
{
    query_run(transaction, "COMMIT", NULL);
    return db_check(transaction, error);
}

/*
 * Else each connection would keep every statement and page that it ever used, and memory would
 * creep up for days. A reader's pages are void after the next write in any case.
 */
static void shed_memory(struct transaction *transaction)
{
    int64_t now = clock_steady();
    bool is_due = now >= transaction->next_shedding;
    if (is_due) {
        query_forget_statements(transaction);
        transaction->next_shedding = now + SHEDDING_INTERVAL;
    }
    if (is_due || transaction != &transaction->db->writer)
        sqlite3_db_release_memory(transaction->database);
}

void db_end(struct transaction *transaction)
{
    if (!sqlite3_get_autocommit(transaction->database))
        sqlite3_exec(transaction->database, "ROLLBACK", NULL, NULL, NULL);
    shed_memory(transaction);
    struct db *db = transaction->db;
    if (transaction->failed && transaction == &db->writer) {
        db->failing_until = clock_steady() + FAILURE_REMEMBERED;
        db->write_failures++;
    }
    transaction->failed = false;

    pthread_mutex_lock(&db->lock);
    if (transaction == &db->writer) {
        pass_turn(db);
    } else {
        list_append(&db->idle_readers, &transaction->link);
        pthread_cond_signal(&db->released);
    }
    pthread_mutex_unlock(&db->lock);
}

bool db_finish(struct transaction *transaction, struct error *error)
{
    bool committed = db_commit(transaction, error);
    db_end(transaction);
    return committed;
}

bool db_check(const struct transaction *transaction, struct error *error)
{
    return !transaction->failed ||
           FAIL(error, "the controller's database failed: %s", transaction->failure.message);
}

bool db_has_failed_lately(const struct db *db)
{
    return clock_steady() < db->failing_until;
}

int64_t db_write_failures(const struct db *db)
{
    return db->write_failures;
}

int64_t db_size(struct transaction *transaction)
{
    return query_integer(transaction,
                         "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size",
                         NULL);
}

char *db_value(struct transaction *transaction, const char *name)
{
    return query_text(transaction, "SELECT value FROM value WHERE name = ?1", WITH(TEXT(name)));
}

void db_set_value(struct transaction *transaction, const char *name, const char *value)
{
    query_run(transaction,
              "INSERT INTO value VALUES (?1, ?2) ON CONFLICT (name) DO UPDATE SET value = ?2",
              WITH(TEXT(name), TEXT(value)));
}
