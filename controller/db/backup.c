#include "controller/db/backup.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/memory.h"
#include "controller/db/copy.h"
#include "controller/db/postgres/schema.h"
#include "controller/db/postgres/session.h"
#include "controller/db/sqlite/migrations.h"
#include "controller/db/state_folder.h"
#include "controller/db/tokens.h"

enum {
    STEPS_BETWEEN_CHECKS = 10000
};

/* The draft has one name, so that a crash leaves one behind at most. */
static pthread_mutex_t draft_lock = PTHREAD_MUTEX_INITIALIZER;

static int is_stopping(void *stopping)
{
    return *(atomic_bool *)stopping;
}

/* Unlike a copy of the pages, this leaves out what was deleted, such as old keys. */
static bool copy_sqlite(const char *folder, const char *draft, atomic_bool *stopping,
                        struct error *error)
{
    char *path = memory_format("%s/" STATE_FILE, folder);
    struct lite source = {0};
    bool copied = lite_connect(&source, path, SQLITE_OPEN_READONLY, error);
    if (copied) {
        sqlite3_progress_handler(source.database, STEPS_BETWEEN_CHECKS, is_stopping, stopping);
        query_run(&source.transaction, "VACUUM INTO ?1", WITH(TEXT(draft)));
        copied = db_check(&source.transaction, error);
    }
    lite_disconnect(&source);
    free(path);
    return copied;
}

static bool copy_postgres(struct pg_pool *pool, const char *draft, atomic_bool *stopping,
                          struct error *error)
{
    struct pg_session source;
    pg_session_init(&source, pool);
    struct lite copy = {0};
    bool copied = lite_connect(&copy, draft, SQLITE_OPEN_READWRITE, error);
    if (copied) {
        query_script(&copy.transaction,
                     "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; BEGIN");
        migrations_apply(&copy.transaction);
        pg_engine.begin_read(&source.transaction, clock_steady());
        copy_to_sqlite(&source.transaction, &copy, stopping);
        copied = db_check(&source.transaction, error) && db_commit(&copy.transaction, error);
    }
    pg_close(&source.connection);
    lite_disconnect(&copy);
    return copied;
}

/* Whoever restores it may have lost the token files, and still hold copies of them elsewhere. */
static bool mark(struct transaction *copy, struct error *error)
{
    query_script(copy, "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; BEGIN");
    migrations_apply(copy);
    db_set_value(copy, "restored", "1");
    db_set_file_tokens_aside(copy);
    return db_commit(copy, error);
}

static int make_copy(struct db *db, const char *folder, const char *draft, atomic_bool *stopping,
                     struct error *error)
{
    struct pg_pool *pool = db_connections(db, &pg_engine);
    struct lite copy = {0};
    bool made = files_replace(draft, SPAN(""), error) &&
                (pool ? copy_postgres(pool, draft, stopping, error)
                      : copy_sqlite(folder, draft, stopping, error)) &&
                lite_connect(&copy, draft, SQLITE_OPEN_READWRITE, error) &&
                mark(&copy.transaction, error);
    lite_disconnect(&copy);
    int fd = made ? open(draft, O_RDONLY | O_CLOEXEC) : -1;
    if (made && fd < 0)
        error_set(error, "cannot read %s: %s", draft, strerror(errno));
    unlink(draft);
    return fd;
}

int db_back_up(struct db *db, const char *folder, atomic_bool *stopping, struct error *error)
{
    char *draft = memory_format("%s/backup.draft", folder);
    pthread_mutex_lock(&draft_lock);
    int fd = make_copy(db, folder, draft, stopping, error);
    pthread_mutex_unlock(&draft_lock);
    free(draft);
    return fd;
}

static bool check_vacant(const char *path, struct error *error)
{
    char *log = memory_format("%s-wal", path);
    const char *present = access(path, F_OK) == 0 ? path : access(log, F_OK) == 0 ? log : NULL;
    if (present)
        error_set(error, "%s exists; move it away first, or choose another --state-dir", present);
    free(log);
    return !present;
}

/* Whether the bytes at `offset` of a file can be those of a database. */
static bool fits_database(const char *bytes, size_t length, off_t offset)
{
    static const char mark[] = "SQLite format 3";
    return offset >= (off_t)sizeof mark ||
           memcmp(bytes, mark + offset, MIN(length, sizeof mark - (size_t)offset)) == 0;
}

/* What is no database may have no end. Its start is enough for the check to refuse it. */
static bool copy_bytes(int from, int to)
{
    char block[65536];
    ssize_t got = 0;
    for (off_t offset = 0; (got = read(from, block, sizeof block)) > 0; offset += got) {
        if (!files_write_at(to, block, (size_t)got, offset))
            return false;
        if (!fits_database(block, (size_t)got, offset))
            return true;
    }
    return got == 0;
}

static bool copy_file(const char *file, const char *draft, struct error *error)
{
    int from = open(file, O_RDONLY | O_CLOEXEC);
    if (from < 0)
        return FAIL(error, "cannot read %s: %s", file, strerror(errno));
    unlink(draft);
    int to = open(draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    bool copied = (to >= 0 && copy_bytes(from, to)) ||
                  FAIL(error, "cannot copy %s to %s: %s", file, draft, strerror(errno));
    if (to >= 0)
        close(to);
    close(from);
    return copied;
}

static bool check_copy(struct transaction *copy, const char *file, struct error *error)
{
    struct error reason;
    if (migrations_check(copy, &reason))
        return true;
    /* The advice that ends the message is for a database in use. */
    char *advice = strrchr(reason.message, ';');
    if (advice)
        *advice = '\0';
    return FAIL(error, "%s %s; nothing was restored", file, reason.message);
}

static bool fill_postgres(struct transaction *target, struct lite *copy, struct error *error)
{
    enum schema_state state = schema_inspect(target, error);
    if (state != SCHEMA_EMPTY)
        return state != SCHEMA_UNUSABLE &&
               FAIL(error, "it has a fleet already; drop it and create it anew, or name an empty "
                           "database in --database");
    schema_apply(target);
    copy_to_postgres(copy, target);
    return db_check(target, error) && db_check(&copy->transaction, error) &&
           db_commit(target, error);
}

static bool install_in_postgres(const char *url, struct lite *copy, struct error *error)
{
    struct pg_pool *pool = pg_pool_new(url);
    pg_begin_maintenance(pool->sessions);
    bool done = fill_postgres(&pool->sessions->transaction, copy, error);
    pg_engine.close(pool);
    if (!done) {
        char *name = pg_describe_url(url);
        error_prefix(error, "cannot restore into %s", name);
        free(name);
    }
    return done;
}

static bool install_in_folder(const char *folder, const char *draft, const char *path,
                              struct error *error)
{
    return (files_sync(draft) && rename(draft, path) == 0 && files_sync(folder)) ||
           FAIL(error, "cannot write %s: %s", path, strerror(errno));
}

bool db_restore(const char *folder, const char *url, const char *file, struct error *error)
{
    char *path = memory_format("%s/" STATE_FILE, folder);
    char *draft = memory_format("%s.draft", path);
    struct lite copy = {0};
    bool done = (url || check_vacant(path, error)) && copy_file(file, draft, error) &&
                lite_connect(&copy, draft, SQLITE_OPEN_READWRITE, error) &&
                check_copy(&copy.transaction, file, error) && mark(&copy.transaction, error) &&
                (!url || install_in_postgres(url, &copy, error));
    lite_disconnect(&copy);
    if (url)
        done = done && state_folder_note_postgres(folder, error);
    else
        done = done && install_in_folder(folder, draft, path, error) &&
               state_folder_note_sqlite(folder, error);
    unlink(draft);
    free(draft);
    free(path);
    return done;
}

bool db_take_restored(struct transaction *transaction)
{
    return query_run(transaction, "DELETE FROM value WHERE name = 'restored'", NULL) > 0;
}
