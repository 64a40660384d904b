#include "surrogated/cache/database.h"

#include <sqlite3.h>
#include <stdlib.h>
#include <unistd.h>
#include <xxhash.h>

#include "common/memory.h"

enum {
    FORMAT_VERSION = 1,
    PAGE_BYTES = 4096,
    EMPTY_PAGES = 4,
    PATIENCE_MS = 2000,
};

/* Two tables, so that the start reads a few dozen bytes an object and none of the bodies. */
static const char schema[] =
    "BEGIN IMMEDIATE;"
    "CREATE TABLE objects (id INTEGER PRIMARY KEY, hash INTEGER NOT NULL,"
    "  variant_hash INTEGER NOT NULL, vary BLOB NOT NULL, size INTEGER NOT NULL,"
    "  footprint INTEGER NOT NULL, fresh_until INTEGER NOT NULL, pushable INTEGER NOT NULL);"
    "CREATE TABLE contents (id INTEGER PRIMARY KEY, key BLOB NOT NULL, variant BLOB NOT NULL,"
    "  head BLOB NOT NULL, received INTEGER NOT NULL, initial_age INTEGER NOT NULL,"
    "  lifetime INTEGER NOT NULL, never_stale INTEGER NOT NULL, body_checksum INTEGER NOT NULL,"
    "  head_checksum INTEGER NOT NULL, body BLOB);"
    "PRAGMA user_version = 1;"
    "COMMIT;";

enum statement {
    BEGIN,
    COMMIT,
    PUT_OBJECT,
    PUT_CONTENTS,
    DELETE_OBJECT,
    DELETE_CONTENTS,
    COUNT_PAGES,
    COUNT_FREE_PAGES,
    STATEMENT_COUNT
};

static const char *const statement_texts[STATEMENT_COUNT] = {
    [BEGIN] = "BEGIN IMMEDIATE",
    [COMMIT] = "COMMIT",
    [PUT_OBJECT] = "REPLACE INTO objects VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
    [PUT_CONTENTS] = "REPLACE INTO contents VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
    [DELETE_OBJECT] = "DELETE FROM objects WHERE id = ?",
    [DELETE_CONTENTS] = "DELETE FROM contents WHERE id = ?",
    [COUNT_PAGES] = "PRAGMA page_count",
    [COUNT_FREE_PAGES] = "PRAGMA freelist_count",
};

struct database {
    sqlite3 *connection;
    sqlite3_stmt *statements[STATEMENT_COUNT];
    int log_pages;
};

struct database_reader {
    sqlite3 *connection;
    sqlite3_stmt *select;
};

/* SQLITE_ERROR here means that a table or a column is missing. */
static enum database_result result_of(int code)
{
    return code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_ERROR
               ? DATABASE_DAMAGED
               : DATABASE_FAILED;
}

static enum database_result fail(sqlite3 *connection, struct error *error)
{
    error_set(error, "%s", sqlite3_errmsg(connection));
    return result_of(sqlite3_errcode(connection));
}

static bool execute(struct database *database, const char *text)
{
    return sqlite3_exec(database->connection, text, NULL, NULL, NULL) == SQLITE_OK;
}

static bool run(sqlite3_stmt *statement)
{
    sqlite3_step(statement);
    return sqlite3_reset(statement) == SQLITE_OK;
}

/* -1 on failure. */
static int64_t ask(sqlite3_stmt *statement)
{
    int64_t number =
        sqlite3_step(statement) == SQLITE_ROW ? sqlite3_column_int64(statement, 0) : -1;
    sqlite3_reset(statement);
    return number;
}

static void bind_span(sqlite3_stmt *statement, int place, struct span bytes)
{
    sqlite3_bind_blob64(statement, place, bytes.length ? bytes.data : "", bytes.length,
                        SQLITE_STATIC);
}

static struct span column_span(sqlite3_stmt *statement, int column)
{
    const char *data = sqlite3_column_blob(statement, column);
    return (struct span){data ? data : "", (size_t)sqlite3_column_bytes(statement, column)};
}

/* SQLite's own checkpoints do not wait for readers, so that steady reading lets the log grow. */
static int limit_log(void *context, sqlite3 *connection, const char *name, int pages)
{
    const struct database *database = context;
    if (pages >= database->log_pages)
        sqlite3_wal_checkpoint_v2(connection, name, SQLITE_CHECKPOINT_RESTART, NULL, NULL);
    return SQLITE_OK;
}

static enum database_result check_format(struct database *database, struct error *error)
{
    sqlite3_stmt *question = NULL;
    if (sqlite3_prepare_v2(database->connection, "PRAGMA user_version", -1, &question, NULL) !=
        SQLITE_OK)
        return fail(database->connection, error);
    int64_t version = ask(question);
    enum database_result result = version < 0 ? fail(database->connection, error) : DATABASE_OK;
    sqlite3_finalize(question);
    if (version > FORMAT_VERSION) {
        error_set(error, "a newer surrogated wrote it; run that version, or use an empty folder");
        return DATABASE_FAILED;
    }
    if (version == 0 &&
        !(execute(database, "PRAGMA page_size = 4096; PRAGMA auto_vacuum = INCREMENTAL") &&
          execute(database, schema)))
        return fail(database->connection, error);
    return result;
}

static enum database_result set_up(struct database *database, int64_t log_limit,
                                   struct error *error)
{
    sqlite3_busy_timeout(database->connection, PATIENCE_MS);
    enum database_result result = check_format(database, error);
    if (result != DATABASE_OK)
        return result;
    char *pragmas = memory_format("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                                  "PRAGMA secure_delete = OFF; PRAGMA journal_size_limit = %lld",
                                  (long long)log_limit);
    bool ready = execute(database, pragmas);
    free(pragmas);
    for (int i = 0; ready && i < STATEMENT_COUNT; i++)
        ready = sqlite3_prepare_v2(database->connection, statement_texts[i], -1,
                                   &database->statements[i], NULL) == SQLITE_OK;
    if (!ready)
        return fail(database->connection, error);
    database->log_pages = (int)(log_limit / PAGE_BYTES);
    sqlite3_wal_hook(database->connection, limit_log, database);
    return DATABASE_OK;
}

enum database_result database_open(struct database **opened, const char *path, int64_t log_limit,
                                   struct error *error)
{
    struct database *database = memory_zeroed(1, sizeof *database);
    int flags = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX;
    enum database_result result =
        sqlite3_open_v2(path, &database->connection, flags, NULL) == SQLITE_OK
            ? set_up(database, log_limit, error)
            : fail(database->connection, error);
    if (result != DATABASE_OK) {
        database_close(database);
        database = NULL;
    }
    *opened = database;
    return result;
}

void database_close(struct database *database)
{
    if (!database)
        return;
    for (int i = 0; i < STATEMENT_COUNT; i++)
        sqlite3_finalize(database->statements[i]);
    sqlite3_close(database->connection);
    free(database);
}

void database_destroy(const char *path)
{
    static const char *const endings[] = {"-wal", "-shm", "-journal", ""};
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        char *file = memory_format("%s%s", path, endings[i]);
        unlink(file);
        free(file);
    }
}

static bool is_plausible(const struct row *row)
{
    const int64_t most = INT64_C(1) << 50;
    return row->id > 0 && row->id < most && row->size >= 0 && row->footprint > row->size &&
           row->footprint < most;
}

enum database_result database_scan(struct database *database,
                                   void (*visit)(void *context, const struct row *row),
                                   void *context, struct error *error)
{
    sqlite3_stmt *select = NULL;
    int code = sqlite3_prepare_v2(database->connection, "SELECT * FROM objects ORDER BY id", -1,
                                  &select, NULL);
    while (select && (code = sqlite3_step(select)) == SQLITE_ROW) {
        struct row row = {
            .id = sqlite3_column_int64(select, 0),
            .hash = (uint64_t)sqlite3_column_int64(select, 1),
            .variant_hash = (uint64_t)sqlite3_column_int64(select, 2),
            .vary = column_span(select, 3),
            .size = sqlite3_column_int64(select, 4),
            .footprint = sqlite3_column_int64(select, 5),
            .fresh_until = sqlite3_column_int64(select, 6),
            .pushable = sqlite3_column_int(select, 7),
        };
        if (!is_plausible(&row)) {
            code = SQLITE_CORRUPT;
            break;
        }
        visit(context, &row);
    }
    sqlite3_finalize(select);
    if (code == SQLITE_DONE)
        return DATABASE_OK;
    error_set(error, "%s", sqlite3_errstr(code));
    return result_of(code);
}

/* Covers all of an object but its body, whose own checksum it includes. */
static uint64_t head_checksum(const struct object *object, struct span head)
{
    const struct freshness *freshness = &object->freshness;
    const struct span texts[] = {buffer_span(&object->key.text), buffer_span(&object->vary),
                                 buffer_span(&object->variant), head};
    const int64_t numbers[] = {object->size, freshness->received, freshness->initial_age,
                               freshness->lifetime, freshness->never_stale};
    uint64_t sum = object->checksum;
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        sum = XXH3_64bits_withSeed(texts[i].data, texts[i].length, sum);
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        sum = XXH3_64bits_withSeed("", 0, sum ^ (uint64_t)numbers[i]);
    return sum;
}

bool database_begin(struct database *database)
{
    return run(database->statements[BEGIN]);
}

bool database_put(struct database *database, const struct row *row, const struct object *object)
{
    sqlite3_stmt *put = database->statements[PUT_OBJECT];
    sqlite3_bind_int64(put, 1, row->id);
    sqlite3_bind_int64(put, 2, (int64_t)row->hash);
    sqlite3_bind_int64(put, 3, (int64_t)row->variant_hash);
    bind_span(put, 4, row->vary);
    sqlite3_bind_int64(put, 5, row->size);
    sqlite3_bind_int64(put, 6, row->footprint);
    sqlite3_bind_int64(put, 7, row->fresh_until);
    sqlite3_bind_int(put, 8, row->pushable);
    if (!run(put))
        return false;

    put = database->statements[PUT_CONTENTS];
    sqlite3_bind_int64(put, 1, row->id);
    bind_span(put, 2, buffer_span(&object->key.text));
    bind_span(put, 3, buffer_span(&object->variant));
    bind_span(put, 4, object->head->text);
    sqlite3_bind_int64(put, 5, object->freshness.received);
    sqlite3_bind_int64(put, 6, object->freshness.initial_age);
    sqlite3_bind_int64(put, 7, object->freshness.lifetime);
    sqlite3_bind_int(put, 8, object->freshness.never_stale);
    sqlite3_bind_int64(put, 9, (int64_t)object->checksum);
    sqlite3_bind_int64(put, 10, (int64_t)head_checksum(object, object->head->text));
    if (row->size <= DATABASE_BLOB_LIMIT)
        bind_span(put, 11, body_bytes(object->body));
    else
        sqlite3_bind_null(put, 11);
    return run(put);
}

bool database_delete(struct database *database, int64_t id)
{
    sqlite3_bind_int64(database->statements[DELETE_OBJECT], 1, id);
    sqlite3_bind_int64(database->statements[DELETE_CONTENTS], 1, id);
    return run(database->statements[DELETE_OBJECT]) && run(database->statements[DELETE_CONTENTS]);
}

/* Pages that small bodies gave up go back to the disk, where files may need them. */
bool database_commit(struct database *database)
{
    if (ask(database->statements[COUNT_FREE_PAGES]) > database->log_pages / 2 &&
        !execute(database, "PRAGMA incremental_vacuum(256)"))
        return false;
    return run(database->statements[COMMIT]);
}

void database_roll_back(struct database *database, struct error *error)
{
    if (fail(database->connection, error) == DATABASE_DAMAGED)
        error_prefix(error, "stop surrogated and delete index.db, which is damaged");
    execute(database, "ROLLBACK");
}

bool database_sync(struct database *database)
{
    return sqlite3_wal_checkpoint_v2(database->connection, NULL, SQLITE_CHECKPOINT_FULL, NULL,
                                     NULL) == SQLITE_OK;
}

int64_t database_size(struct database *database)
{
    return (ask(database->statements[COUNT_PAGES]) - EMPTY_PAGES) * PAGE_BYTES;
}

struct database_reader *database_reader_open(const char *path)
{
    struct database_reader *reader = memory_zeroed(1, sizeof *reader);
    if (sqlite3_open_v2(path, &reader->connection, SQLITE_OPEN_READONLY | SQLITE_OPEN_NOMUTEX,
                        NULL) == SQLITE_OK &&
        sqlite3_busy_timeout(reader->connection, PATIENCE_MS) == SQLITE_OK &&
        sqlite3_prepare_v2(reader->connection,
                           "SELECT key, vary, variant, head, received, initial_age, lifetime,"
                           "  never_stale, size, hash, body_checksum, head_checksum, body"
                           "  FROM objects JOIN contents USING (id) WHERE id = ?",
                           -1, &reader->select, NULL) == SQLITE_OK)
        return reader;
    database_reader_close(reader);
    return NULL;
}

void database_reader_close(struct database_reader *reader)
{
    sqlite3_finalize(reader->select);
    sqlite3_close(reader->connection);
    free(reader);
}

static bool read_columns(sqlite3_stmt *select, struct object *object)
{
    buffer_append_span(&object->key.text, column_span(select, 0));
    if (column_span(select, 1).length) {
        buffer_append_span(&object->vary, column_span(select, 1));
        buffer_append_span(&object->variant, column_span(select, 2));
    }
    object->freshness = (struct freshness){
        .received = sqlite3_column_int64(select, 4),
        .initial_age = sqlite3_column_int64(select, 5),
        .lifetime = sqlite3_column_int64(select, 6),
        .never_stale = sqlite3_column_int(select, 7),
    };
    object->size = sqlite3_column_int64(select, 8);
    object->key.hash = (uint64_t)sqlite3_column_int64(select, 9);
    object->checksum = (uint64_t)sqlite3_column_int64(select, 10);
    struct span head = column_span(select, 3);
    if (head_checksum(object, head) != (uint64_t)sqlite3_column_int64(select, 11))
        return false;
    const char *fault;
    object->head = response_parse(head, &fault);
    if (object->size <= DATABASE_BLOB_LIMIT)
        object->body = body_of_bytes(column_span(select, 12));
    return object->head != NULL;
}

enum database_result database_read(struct database_reader *reader, int64_t id, struct object **read)
{
    struct object *object = memory_zeroed(1, sizeof *object);
    object->id = id;
    sqlite3_bind_int64(reader->select, 1, id);
    int code = sqlite3_step(reader->select);
    bool sound = code == SQLITE_ROW && read_columns(reader->select, object);
    sqlite3_reset(reader->select);
    *read = sound ? object : NULL;
    if (sound)
        return DATABASE_OK;
    object_release(object);
    return code == SQLITE_ROW || code == SQLITE_DONE ? DATABASE_DAMAGED : result_of(code);
}
