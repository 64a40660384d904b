/* Finds or makes the database's file in the state folder, and opens it. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/full_disk.h"
#include "common/base/memory.h"
#include "controller/db/sqlite/lite.h"
#include "controller/db/sqlite/migrations.h"
#include "controller/db/state_folder.h"

/* It gets its name only when it is whole, so an empty file under that name is always damage. */
static bool create(const char *folder, const char *path, struct error *error)
{
    char *draft = memory_format("%s.draft", path);
    struct lite connection = {0};
    bool made = files_replace(draft, SPAN(""), error) &&
                lite_connect(&connection, draft, SQLITE_OPEN_READWRITE, error);
    if (made) {
        query_script(&connection.transaction, "PRAGMA journal_mode = OFF; BEGIN");
        migrations_apply(&connection.transaction);
        made = db_commit(&connection.transaction, error);
    }
    lite_disconnect(&connection);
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

static bool open_writer(struct lite *connection, const char *path, struct error *error)
{
    struct transaction *writer = &connection->transaction;
    if (!lite_connect(connection, path, SQLITE_OPEN_READWRITE, error))
        return false;
    /* Closing a database that we refuse must not fold its log into it. */
    sqlite3_db_config(connection->database, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    struct error reason;
    if (!migrations_check(writer, &reason))
        return FAIL(error, "%s %s", path, reason.message);
    sqlite3_db_config(connection->database, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 0, NULL);

    query_script(writer, "PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 16777216;"
                         "PRAGMA wal_autocheckpoint = 4000;"
                         "PRAGMA foreign_keys = ON; PRAGMA cache_size = -32768;"
                         "PRAGMA synchronous = FULL; BEGIN IMMEDIATE");
    migrations_apply(writer);
    if (db_commit(writer, error))
        return true;
    error_prefix(error, "%s", path);
    return false;
}

struct db *db_open(const char *folder, struct error *error)
{
    char *path = memory_format("%s/" STATE_FILE, folder);
    struct lite *connections = memory_zeroed(DB_CONNECTIONS, sizeof *connections);
    struct transaction *transactions[DB_CONNECTIONS];
    for (size_t i = 0; i < DB_CONNECTIONS; i++)
        transactions[i] = &connections[i].transaction;
    struct db *db = db_assemble(&lite_engine, connections, transactions);

    full_disk_prepare_sqlite(folder);
    bool opened = state_folder_admits_sqlite(folder, error) &&
                  find_or_create(folder, path, error) && open_writer(connections, path, error);
    for (size_t i = 1; opened && i < DB_CONNECTIONS; i++)
        opened = lite_connect(&connections[i], path, SQLITE_OPEN_READONLY, error);
    free(path);
    if (opened)
        return db;
    db_close(db);
    return NULL;
}
