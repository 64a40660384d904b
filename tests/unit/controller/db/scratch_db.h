/*
 * A database in a scratch folder, as a fixture. tests/e2e/api/test_postgres.py gives the URL of a
 * scratch database in SCRATCH_POSTGRES instead, which is emptied after each test.
 */
#pragma once

#include <dirent.h>

#include "controller/db/db.h"
#include "controller/db/query.h"
#include "controller/db/surrogates.h"
#include "tests/unit/common/support.h"

struct scratch_db {
    struct scratch folder;
    struct db *db;
    struct transaction *write; /* NULL once the test has ended it */
};

static inline struct db *open_db_in(const char *folder, struct error *error)
{
    const char *url = getenv("SCRATCH_POSTGRES");
    return url ? db_open_postgres(url, folder, &(bool){false}, error) : db_open(folder, error);
}

static inline bool empty_postgres(struct db *db, struct error *error)
{
    struct transaction *write = db_write(db, SURVIVES_KILL);
    query_script(write, "DROP SCHEMA public CASCADE; CREATE SCHEMA public");
    return db_finish(write, error);
}

static inline int open_scratch_db(void **state)
{
    struct scratch_db *scratch = memory_zeroed(1, sizeof *scratch);
    *state = scratch;
    scratch->folder = scratch_template();
    struct error error;
    if (!mkdtemp(scratch->folder.path) || !(scratch->db = open_db_in(scratch->folder.path, &error)))
        return -1;
    scratch->write = db_write(scratch->db, SURVIVES_KILL);
    return 0;
}

/* A failed query fails the test, since it yields the same as one that finds nothing. */
static inline int close_scratch_db(void **state)
{
    struct scratch_db *scratch = *state;
    struct error error;
    bool worked = !scratch->write || db_finish(scratch->write, &error);
    if (getenv("SCRATCH_POSTGRES"))
        worked &= empty_postgres(scratch->db, &error);
    if (!worked)
        print_error("%s\n", error.message);
    db_close(scratch->db);
    DIR *folder = opendir(scratch->folder.path);
    for (const struct dirent *entry; folder && (entry = readdir(folder));)
        unlinkat(dirfd(folder), entry->d_name, 0);
    if (folder)
        closedir(folder);
    rmdir(scratch->folder.path);
    free(scratch);
    return worked ? 0 : -1;
}

/* Declares a test that gets an open `write` on an empty database. */
#define DB_TEST(name)                                                             \
    static void name##_in(struct scratch_db *scratch, struct transaction *write); \
    static void name(void **state)                                                \
    {                                                                             \
        struct scratch_db *scratch = *state;                                      \
        name##_in(scratch, scratch->write);                                       \
    }                                                                             \
    static void name##_in(struct scratch_db *scratch __attribute__((unused)),     \
                          struct transaction *write)

#define db_unit_test(name) cmocka_unit_test_setup_teardown(name, open_scratch_db, close_scratch_db)

/* Ends the fixture's write, which must have failed for that cause. */
static inline void assert_write_failed(struct scratch_db *scratch, const char *cause)
{
    struct error error;
    bool committed = db_finish(scratch->write, &error);
    scratch->write = NULL;
    assert_false(committed);
    assert_contains(error.message, cause);
}

static inline void put_rtt(struct transaction *write, const char *asker, const char *target,
                           int time)
{
    json_t *times = json_pack("{si}", target, time);
    db_put_rtts(write, asker, times);
    json_decref(times);
}

/* Both take over what they check. */
static inline void assert_text(char *text, const char *expected)
{
    assert_string_equal(text ? text : "(null)", expected ? expected : "(null)");
    free(text);
}

static inline void assert_texts(struct texts texts, const char *expected)
{
    char joined[256] = "";
    for (size_t i = 0; i < texts.count; i++) {
        size_t length = strlen(joined);
        snprintf(joined + length, sizeof joined - length, "%s%s", i ? " " : "", texts.items[i]);
    }
    rows_free(texts.items);
    assert_string_equal(joined, expected);
}
