#include "surrogated/cache/database.h"

#include <fcntl.h>
#include <sqlite3.h>
#include <stdlib.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "common/base/memory.h"
#include "surrogated/cache/parts.h"
#include "surrogated/runtime/pulse.h"

enum {
    PAGE_BYTES = 4096,
    EMPTY_PAGES = 4,
    PATIENCE_MS = 2000,
    URLS_A_COMMIT = 2000,
    MOST_SHRINKING_STEPS = 32,
};

/* Two tables, so that the start reads a few dozen bytes an object and none of the bodies. */
static const char first_schema[] =
    "PRAGMA page_size = 4096; PRAGMA auto_vacuum = INCREMENTAL; BEGIN IMMEDIATE;"
    "CREATE TABLE objects (id INTEGER PRIMARY KEY, kind INTEGER, hash INTEGER,"
    "  variant_hash INTEGER, related_hash INTEGER, version INTEGER, size INTEGER,"
    "  whole_size INTEGER, slices_needed INTEGER, footprint INTEGER, fresh_until INTEGER,"
    "  suits_any_coding INTEGER, pushable INTEGER, vary BLOB);"
    "CREATE TABLE contents (id INTEGER PRIMARY KEY, received INTEGER, initial_age INTEGER,"
    "  lifetime INTEGER, never_stale INTEGER, stale_while_revalidate INTEGER,"
    "  stale_if_error INTEGER, piece_offset INTEGER, body_checksum INTEGER,"
    "  head_checksum INTEGER, key BLOB, variant BLOB, head BLOB, body BLOB);"
    "PRAGMA user_version = 1;"
    "COMMIT;";

/* An index's user_version counts the steps that it has had. Append; never edit a released one. */
static const char *const steps[] = {
    first_schema,
    "BEGIN IMMEDIATE; ALTER TABLE objects ADD COLUMN mark INTEGER DEFAULT 0;"
    "PRAGMA user_version = 2; COMMIT;",
    "BEGIN IMMEDIATE; ALTER TABLE objects ADD COLUMN place INTEGER DEFAULT 0;"
    "PRAGMA user_version = 3; COMMIT;",
    "BEGIN IMMEDIATE; ALTER TABLE objects ADD COLUMN url_hash INTEGER;"
    "ALTER TABLE objects ADD COLUMN host_hash INTEGER; PRAGMA user_version = 4; COMMIT;",
};

enum statement {
    BEGIN,
    COMMIT,
    PUT_OBJECT,
    PUT_URL,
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
    [PUT_OBJECT] =
        "REPLACE INTO objects VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
    [PUT_URL] = "UPDATE objects SET url_hash = ?, host_hash = ? WHERE id = ?",
    [PUT_CONTENTS] = "REPLACE INTO contents VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
    [DELETE_OBJECT] = "DELETE FROM objects WHERE id = ?",
    [DELETE_CONTENTS] = "DELETE FROM contents WHERE id = ?",
    [COUNT_PAGES] = "PRAGMA page_count",
    [COUNT_FREE_PAGES] = "PRAGMA freelist_count",
};

struct database {
    sqlite3 *connection;
    sqlite3_stmt *statements[STATEMENT_COUNT];
    int log_pages;
    bool lacks_room; /* database_reserve_growth has failed, which SQLite has no message for */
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

/* A statement's parameters or its columns, taken in order. */
struct cursor {
    sqlite3_stmt *statement;
    int taken;
};

static void put_number(struct cursor *cursor, int64_t number)
{
    sqlite3_bind_int64(cursor->statement, ++cursor->taken, number);
}

static void put_bytes(struct cursor *cursor, struct span bytes)
{
    sqlite3_bind_blob64(cursor->statement, ++cursor->taken, bytes.length ? bytes.data : "",
                        bytes.length, SQLITE_STATIC);
}

static int64_t get_number(struct cursor *cursor)
{
    return sqlite3_column_int64(cursor->statement, cursor->taken++);
}

static struct span get_bytes(struct cursor *cursor)
{
    const char *data = sqlite3_column_blob(cursor->statement, cursor->taken);
    size_t length = (size_t)sqlite3_column_bytes(cursor->statement, cursor->taken++);
    return (struct span){data ? data : "", length};
}

static void put_url(struct cursor *cursor, struct url_id url)
{
    put_number(cursor, (int64_t)url.hash);
    put_number(cursor, url.host);
}

static bool put_row(sqlite3_stmt *statement, const struct row *row)
{
    struct cursor cursor = {.statement = statement};
    put_number(&cursor, row->id);
    put_number(&cursor, row->kind);
    put_number(&cursor, (int64_t)row->hash);
    put_number(&cursor, (int64_t)row->variant_hash);
    put_number(&cursor, (int64_t)row->related_hash);
    put_number(&cursor, (int64_t)row->version);
    put_number(&cursor, row->size);
    put_number(&cursor, row->whole_size);
    put_number(&cursor, row->slices_needed);
    put_number(&cursor, row->footprint);
    put_number(&cursor, row->fresh_until);
    put_number(&cursor, row->suits_any_coding);
    put_number(&cursor, row->pushable);
    put_bytes(&cursor, row->vary);
    put_number(&cursor, row->mark);
    put_number(&cursor, row->place);
    put_url(&cursor, row->url);
    return run(statement);
}

static struct row get_row(struct cursor *cursor)
{
    struct row row;
    row.id = get_number(cursor);
    row.kind = (enum object_kind)(get_number(cursor) & 3);
    row.hash = (uint64_t)get_number(cursor);
    row.variant_hash = (uint64_t)get_number(cursor);
    row.related_hash = (uint64_t)get_number(cursor);
    row.version = (uint64_t)get_number(cursor);
    row.size = get_number(cursor);
    row.whole_size = get_number(cursor);
    row.slices_needed = get_number(cursor);
    row.footprint = get_number(cursor);
    row.fresh_until = get_number(cursor);
    row.suits_any_coding = get_number(cursor);
    row.pushable = get_number(cursor);
    row.vary = get_bytes(cursor);
    row.mark = get_number(cursor);
    row.place = get_number(cursor);
    row.url.hash = (uint64_t)get_number(cursor);
    row.url.host = (uint32_t)get_number(cursor);
    return row;
}

/* SQLite's own checkpoints do not wait for readers, so that steady reading lets the log grow. */
static int limit_log(void *context, sqlite3 *connection, const char *name, int pages)
{
    const struct database *database = context;
    /* A log that a large commit has stretched would keep its size until the next one. */
    int mode = pages > database->log_pages * 5 / 4 ? SQLITE_CHECKPOINT_TRUNCATE
                                                   : SQLITE_CHECKPOINT_RESTART;
    if (pages >= database->log_pages)
        sqlite3_wal_checkpoint_v2(connection, name, mode, NULL, NULL);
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
    if (version > (int64_t)COUNT_OF(steps)) {
        error_set(error, "a newer surrogated wrote it; run that version, or use an empty folder");
        return DATABASE_NEWER;
    }
    for (; result == DATABASE_OK && version < (int64_t)COUNT_OF(steps); version++)
        if (!execute(database, steps[version]))
            result = fail(database->connection, error);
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

static const char *const endings[] = {"-wal", "-shm", "-journal", ""};

int64_t database_disk_use(const char *path)
{
    int64_t bytes = 0;
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        char *file = memory_format("%s%s", path, endings[i]);
        struct stat status;
        bytes += stat(file, &status) == 0 ? MAX(status.st_size, status.st_blocks * S_BLKSIZE) : 0;
        free(file);
    }
    return bytes;
}

void database_destroy(const char *path)
{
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
           row->footprint < most && row->whole_size >= row->size && row->mark < most &&
           row->place >= 0 && row->place < most &&
           (!row->place || row->size <= BODY_MEMORY_LIMIT) &&
           (row->kind != OBJECT_SLICED || row->whole_size <= SLICED_SIZE_LIMIT);
}

/* Rows from before version 4 lack their URL. The key's text, which is slow to get at, gives it. */
#define SELECT_ROWS                             \
    "SELECT *, CASE WHEN url_hash IS NULL THEN" \
    " (SELECT key FROM contents WHERE contents.id = objects.id) END FROM objects ORDER BY id"

struct learnt_url {
    int64_t id;
    struct url_id url;
};

static void learn_url(struct row *row, struct span key, struct buffer *learnt)
{
    if (!key.length)
        return;
    row->url = url_identify(key);
    buffer_append(learnt, &(struct learnt_url){row->id, row->url}, sizeof(struct learnt_url));
}

/* What a full disk refuses is learnt again at the next start. */
static void save_urls(struct database *database, const struct buffer *learnt)
{
    const struct learnt_url *items = (const void *)learnt->data;
    size_t count = learnt->length / sizeof *items;
    bool saved = true;
    for (size_t i = 0; saved && i < count;) {
        pulse_beat();
        saved = database_begin(database);
        for (size_t end = MIN(count, i + URLS_A_COMMIT); saved && i < end; i++) {
            struct cursor cursor = {.statement = database->statements[PUT_URL]};
            put_url(&cursor, items[i].url);
            put_number(&cursor, items[i].id);
            saved = run(cursor.statement);
        }
        saved = saved && run(database->statements[COMMIT]);
    }
    if (!saved)
        execute(database, "ROLLBACK");
}

enum database_result database_scan(struct database *database,
                                   void (*visit)(void *context, const struct row *row),
                                   void *context, struct error *error)
{
    sqlite3_stmt *select = NULL;
    int code = sqlite3_prepare_v2(database->connection, SELECT_ROWS, -1, &select, NULL);
    struct buffer learnt = {0};
    while (select && (code = sqlite3_step(select)) == SQLITE_ROW) {
        struct cursor cursor = {.statement = select};
        struct row row = get_row(&cursor);
        if (!is_plausible(&row)) {
            code = SQLITE_CORRUPT;
            break;
        }
        pulse_beat();
        learn_url(&row, get_bytes(&cursor), &learnt);
        visit(context, &row);
    }
    sqlite3_finalize(select);
    if (code == SQLITE_DONE)
        save_urls(database, &learnt);
    buffer_free(&learnt);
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
    const int64_t numbers[] = {object->size,
                               freshness->received,
                               freshness->initial_age,
                               freshness->lifetime,
                               freshness->never_stale,
                               freshness->stale_while_revalidate,
                               freshness->stale_if_error,
                               object->kind,
                               object->offset,
                               object_length(object),
                               object->suits_any_coding,
                               (int64_t)object->version};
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
    const struct freshness *freshness = &object->freshness;
    struct cursor cursor = {.statement = database->statements[PUT_CONTENTS]};
    put_number(&cursor, row->id);
    put_number(&cursor, freshness->received);
    put_number(&cursor, freshness->initial_age);
    put_number(&cursor, freshness->lifetime);
    put_number(&cursor, freshness->never_stale);
    put_number(&cursor, freshness->stale_while_revalidate);
    put_number(&cursor, freshness->stale_if_error);
    put_number(&cursor, object->offset);
    put_number(&cursor, (int64_t)object->checksum);
    put_number(&cursor, (int64_t)head_checksum(object, object->head->text));
    put_bytes(&cursor, buffer_span(&object->key.text));
    put_bytes(&cursor, buffer_span(&object->variant));
    put_bytes(&cursor, object->head->text);
    put_bytes(&cursor,
              database_holds_body(row->size, row->place) ? body_bytes(object->body) : SPAN(""));
    return run(cursor.statement) && put_row(database->statements[PUT_OBJECT], row);
}

bool database_delete(struct database *database, int64_t id)
{
    sqlite3_bind_int64(database->statements[DELETE_OBJECT], 1, id);
    sqlite3_bind_int64(database->statements[DELETE_CONTENTS], 1, id);
    return run(database->statements[DELETE_OBJECT]) && run(database->statements[DELETE_CONTENTS]);
}

bool database_delete_now(struct database *database, const int64_t *ids, size_t count)
{
    bool deleted = database_begin(database);
    for (size_t i = 0; deleted && i < count; i++)
        deleted = database_delete(database, ids[i]);
    return deleted && run(database->statements[COMMIT]);
}

/* Pages that small bodies gave up go back to the disk, where files may need them. */
bool database_commit(struct database *database)
{
    if (ask(database->statements[COUNT_FREE_PAGES]) > database->log_pages / 2 &&
        !execute(database, "PRAGMA incremental_vacuum(256)"))
        return false;
    return run(database->statements[COMMIT]);
}

enum database_result database_roll_back(struct database *database, struct error *error)
{
    enum database_result result = fail(database->connection, error);
    if (database->lacks_room) {
        error_set(error, "%s", sqlite3_errstr(SQLITE_FULL));
        result = DATABASE_FAILED;
    }
    database->lacks_room = false;
    execute(database, "ROLLBACK");
    return result;
}

bool database_empty(struct database *database, struct error *error)
{
    sqlite3_db_config(database->connection, SQLITE_DBCONFIG_RESET_DATABASE, 1, NULL);
    enum database_result result =
        execute(database, "VACUUM") ? DATABASE_OK : fail(database->connection, error);
    sqlite3_db_config(database->connection, SQLITE_DBCONFIG_RESET_DATABASE, 0, NULL);
    return result == DATABASE_OK && check_format(database, error) == DATABASE_OK;
}

bool database_sync(struct database *database)
{
    return sqlite3_wal_checkpoint_v2(database->connection, NULL, SQLITE_CHECKPOINT_FULL, NULL,
                                     NULL) == SQLITE_OK;
}

/* In steps that the log has room for. */
void database_shrink(struct database *database)
{
    char *vacuum = memory_format("PRAGMA incremental_vacuum(%d)", MAX(1, database->log_pages / 4));
    for (int step = 0; step < MOST_SHRINKING_STEPS; step++) {
        pulse_beat();
        if (sqlite3_wal_checkpoint_v2(database->connection, NULL, SQLITE_CHECKPOINT_RESTART, NULL,
                                      NULL) != SQLITE_OK ||
            ask(database->statements[COUNT_FREE_PAGES]) <= 0 || !execute(database, vacuum))
            break;
    }
    free(vacuum);
}

/* SQLite acts on the hint only while it has a chunk size. */
bool database_reserve_growth(struct database *database)
{
    sqlite3 *connection = database->connection;
    sqlite3_int64 size = ask(database->statements[COUNT_PAGES]) * PAGE_BYTES;
    sqlite3_file_control(connection, "main", SQLITE_FCNTL_CHUNK_SIZE, &(int){1});
    int result = sqlite3_file_control(connection, "main", SQLITE_FCNTL_SIZE_HINT, &size);
    sqlite3_file_control(connection, "main", SQLITE_FCNTL_CHUNK_SIZE, &(int){0});
    database->lacks_room = result != SQLITE_OK;
    return result == SQLITE_OK;
}

/* SQLite keeps no lock on that file, so closing it here releases none. */
void database_reserve_log(struct database *database)
{
    int fd = open(sqlite3_filename_wal(sqlite3_db_filename(database->connection, "main")),
                  O_WRONLY | O_CLOEXEC);
    if (fd < 0)
        return;
    fallocate(fd, FALLOC_FL_KEEP_SIZE, 0, (off_t)database->log_pages * PAGE_BYTES);
    close(fd);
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
                           "SELECT * FROM objects JOIN contents USING (id) WHERE id = ?", -1,
                           &reader->select, NULL) == SQLITE_OK)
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
    struct cursor cursor = {.statement = select};
    struct row row = get_row(&cursor);
    object->kind = row.kind;
    object->key.hash = row.hash;
    object->parent_hash = kind_is_part(row.kind) ? row.related_hash : 0;
    object->version = row.version;
    object->mark = row.mark;
    object->place = row.place;
    object->size = row.size;
    object->whole_size = row.whole_size;
    object->suits_any_coding = row.suits_any_coding;
    object->freshness.received = get_number(&cursor);
    object->freshness.initial_age = get_number(&cursor);
    object->freshness.lifetime = get_number(&cursor);
    object->freshness.never_stale = get_number(&cursor);
    object->freshness.stale_while_revalidate = get_number(&cursor);
    object->freshness.stale_if_error = get_number(&cursor);
    object->offset = get_number(&cursor);
    object->checksum = (uint64_t)get_number(&cursor);
    uint64_t expected = (uint64_t)get_number(&cursor);
    struct span key = get_bytes(&cursor);
    buffer_reserve(&object->key.text, key.length);
    buffer_append_span(&object->key.text, key);
    struct span variant = get_bytes(&cursor);
    if (row.vary.length) {
        buffer_append_span(&object->vary, row.vary);
        buffer_append_span(&object->variant, variant);
    }
    struct span head = get_bytes(&cursor);
    /* No sweep would find one that is listed under another URL. */
    bool is_mislisted = row.url.hash && row.url.hash != url_identify(key).hash;
    if (is_mislisted || head_checksum(object, head) != expected || !object_set_head(object, head))
        return false;
    if (database_holds_body(row.size, row.place))
        object->body = body_of_bytes(get_bytes(&cursor));
    return true;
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
