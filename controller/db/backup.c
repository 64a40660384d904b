#include "controller/db/backup.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/memory.h"
#include "controller/db/migrations.h"
#include "controller/db/query.h"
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
static bool copy_live(const char *path, const char *draft, atomic_bool *stopping,
                      struct error *error)
{
    struct transaction source = {0};
    bool copied = query_connect(&source, path, SQLITE_OPEN_READONLY, error);
    if (copied) {
        sqlite3_progress_handler(source.database, STEPS_BETWEEN_CHECKS, is_stopping, stopping);
        query_run(&source, "VACUUM INTO ?1", WITH(TEXT(draft)));
        copied = db_check(&source, error);
    }
    query_disconnect(&source);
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

static int make_copy(const char *path, const char *draft, atomic_bool *stopping,
                     struct error *error)
{
    struct transaction copy = {0};
    bool made = files_replace(draft, SPAN(""), error) && copy_live(path, draft, stopping, error) &&
                query_connect(&copy, draft, SQLITE_OPEN_READWRITE, error) && mark(&copy, error);
    query_disconnect(&copy);
    int fd = made ? open(draft, O_RDONLY | O_CLOEXEC) : -1;
    if (made && fd < 0)
        error_set(error, "cannot read %s: %s", draft, strerror(errno));
    unlink(draft);
    return fd;
}

int db_back_up(const char *folder, atomic_bool *stopping, struct error *error)
{
    char *path = memory_format("%s/" STATE_FILE, folder);
    char *draft = memory_format("%s/backup.draft", folder);
    pthread_mutex_lock(&draft_lock);
    int fd = make_copy(path, draft, stopping, error);
    pthread_mutex_unlock(&draft_lock);
    free(draft);
    free(path);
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

bool db_restore(const char *folder, const char *file, struct error *error)
{
    char *path = memory_format("%s/" STATE_FILE, folder);
    char *draft = memory_format("%s.draft", path);
    struct transaction copy = {0};
    bool done = check_vacant(path, error) && copy_file(file, draft, error) &&
                query_connect(&copy, draft, SQLITE_OPEN_READWRITE, error) &&
                check_copy(&copy, file, error) && mark(&copy, error);
    query_disconnect(&copy);
    if (done && !(files_sync(draft) && rename(draft, path) == 0 && files_sync(folder)))
        done = FAIL(error, "cannot write %s: %s", path, strerror(errno));
    unlink(draft);
    free(draft);
    free(path);
    return done;
}

bool db_take_restored(struct transaction *transaction)
{
    return query_run(transaction, "DELETE FROM value WHERE name = 'restored'", NULL) > 0;
}
