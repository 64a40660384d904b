/* Transactions: what is kept, what is undone, and what a failure does. */
#include "tests/unit/controller/db/scratch_db.h"

static void assert_stored(struct db *db, const char *name, const char *expected)
{
    struct transaction *read = db_read(db);
    char *value = db_value(read, name);
    assert_true(db_finish(read, &(struct error){""}));
    assert_text(value, expected);
}

DB_TEST(a_write_is_seen_by_others_only_after_its_commit)
{
    db_set_value(write, "colour", "red");
    assert_text(db_value(write, "colour"), "red");
    assert_stored(scratch->db, "colour", NULL);
    assert_true(db_finish(write, &(struct error){""}));
    scratch->write = NULL;
    assert_stored(scratch->db, "colour", "red");
}

DB_TEST(what_was_committed_outlasts_the_process)
{
    db_set_value(write, "colour", "red");
    db_set_value(write, "colour", "green");
    struct error error;
    assert_true(db_finish(write, &error));
    scratch->write = NULL;
    db_close(scratch->db);
    scratch->db = open_db_in(scratch->folder.path, &error);
    assert_non_null(scratch->db);
    assert_stored(scratch->db, "colour", "green");
}

DB_TEST(ending_without_a_commit_undoes_the_write)
{
    db_set_value(write, "colour", "red");
    db_end(write);
    scratch->write = db_write(scratch->db, SURVIVES_KILL);
    assert_text(db_value(scratch->write, "colour"), NULL);
    assert_int_equal(db_write_failures(scratch->db), 0);
}

DB_TEST(a_reader_keeps_its_view_while_a_write_commits)
{
    struct transaction *read = db_read(scratch->db);
    assert_text(db_value(read, "colour"), NULL);
    db_set_value(write, "colour", "red");
    assert_true(db_finish(write, &(struct error){""}));
    scratch->write = NULL;
    assert_text(db_value(read, "colour"), NULL);
    db_end(read);
    assert_stored(scratch->db, "colour", "red");
}

DB_TEST(the_first_failure_is_the_one_reported)
{
    db_set_value(write, "colour", NULL);
    query_run(write, "DELETE FROM nowhere", NULL);
    query_script(write, "no SQL at all");
    assert_write_failed(scratch, getenv("SCRATCH_POSTGRES") ? "not-null" : "NOT NULL");
}

DB_TEST(after_a_failure_queries_do_nothing_and_yield_nothing)
{
    db_set_value(write, "colour", "red");
    query_run(write, "DELETE FROM nowhere", NULL);
    assert_false(db_check(write, &(struct error){""}));
    assert_text(db_value(write, "colour"), NULL);
    assert_int_equal(query_integer(write, "SELECT 7", NULL), 0);
    assert_int_equal(query_run(write, "DELETE FROM value", NULL), 0);
    assert_texts(query_texts(write, "SELECT name FROM value", NULL), "");
    assert_write_failed(scratch, "nowhere");
}

DB_TEST(a_failed_write_is_undone_and_counted_and_the_next_one_works)
{
    db_set_value(write, "colour", "red");
    db_set_value(write, "shape", NULL);
    assert_false(db_has_failed_lately(scratch->db));
    assert_write_failed(scratch, "the controller's database failed");
    assert_true(db_has_failed_lately(scratch->db));
    assert_int_equal(db_write_failures(scratch->db), 1);

    struct transaction *next = db_write(scratch->db, SURVIVES_POWER_CUT);
    db_set_value(next, "shape", "round");
    assert_true(db_finish(next, &(struct error){""}));
    assert_stored(scratch->db, "colour", NULL);
    assert_stored(scratch->db, "shape", "round");
}

DB_TEST(a_reader_cannot_write)
{
    struct transaction *read = db_read(scratch->db);
    db_set_value(read, "colour", "red");
    struct error error;
    assert_false(db_finish(read, &error));
    assert_contains(error.message, getenv("SCRATCH_POSTGRES") ? "read-only" : "readonly");
    assert_int_equal(db_write_failures(scratch->db), 0);
    assert_text(db_value(write, "colour"), NULL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        db_unit_test(a_write_is_seen_by_others_only_after_its_commit),
        db_unit_test(what_was_committed_outlasts_the_process),
        db_unit_test(ending_without_a_commit_undoes_the_write),
        db_unit_test(a_reader_keeps_its_view_while_a_write_commits),
        db_unit_test(the_first_failure_is_the_one_reported),
        db_unit_test(after_a_failure_queries_do_nothing_and_yield_nothing),
        db_unit_test(a_failed_write_is_undone_and_counted_and_the_next_one_works),
        db_unit_test(a_reader_cannot_write),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
