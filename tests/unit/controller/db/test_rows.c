/* Reading results into structs. */
#include "tests/unit/controller/db/scratch_db.h"

enum shade {
    SHADE_LIGHT,
    SHADE_DARK
};

static const char *const shade_names[] = {"light", "dark", NULL};

struct sample {
    const char *text;
    char brief[4];
    int64_t whole;
    struct optional_integer maybe;
    double real;
    bool flag;
    enum shade shade;
    json_t *document;
};

static const struct column columns[] = {
    COLUMN(sample, text),
    COLUMN(sample, brief),
    COLUMN(sample, whole),
    COLUMN(sample, maybe),
    COLUMN(sample, real),
    COLUMN(sample, flag),
    CHOICE_COLUMN(sample, shade, shade_names),
    COLUMN(sample, document),
};
static const struct row_shape shape = SHAPE(sample, columns);

static struct sample *echo(struct transaction *write, const char *text, struct argument number,
                           const char *shade, const char *document)
{
    return query_row(write, &shape,
                     "SELECT ?1 AS text, ?1 AS brief, ?2 AS whole, ?2 AS maybe, ?2 / 2.0 AS real,"
                     " ?2 AS flag, ?3 AS shade, ?4 AS document",
                     WITH(TEXT(text), number, TEXT(shade), TEXT(document)));
}

DB_TEST(each_member_is_read_by_its_type)
{
    struct sample *row = echo(write, "hello", INTEGER(INT64_C(1) << 40), "dark", "{\"a\": 3}");
    assert_string_equal(row->text, "hello");
    assert_string_equal(row->brief, "hel");
    assert_int_equal(row->whole, INT64_C(1) << 40);
    assert_true(row->maybe.is_set);
    assert_int_equal(row->maybe.value, INT64_C(1) << 40);
    assert_near(row->real, 0x1p39, 0);
    assert_true(row->flag);
    assert_int_equal(row->shade, SHADE_DARK);
    assert_int_equal(json_integer_value(json_object_get(row->document, "a")), 3);
    rows_free(row);
}

DB_TEST(null_is_told_from_empty_and_from_zero)
{
    struct sample *nulls = echo(write, NULL, TEXT(NULL), "light", NULL);
    struct sample *zeros = echo(write, "", INTEGER(0), "light", "null");
    assert_null(nulls->text);
    assert_string_equal(nulls->brief, "");
    assert_int_equal(nulls->whole, 0);
    assert_false(nulls->maybe.is_set);
    assert_false(nulls->flag);
    assert_null(nulls->document);
    assert_string_equal(zeros->text, "");
    assert_true(zeros->maybe.is_set);
    assert_true(json_is_null(zeros->document));
    rows_free(nulls);
    rows_free(zeros);
}

DB_TEST(awkward_text_comes_back_unchanged)
{
    char *lengthy = memory_format("%100000s", "end");
    const char *texts[] = {
        "'; DROP TABLE value; --",  "\"\\u0000\\", "?1 %s %n", "a\nb\r\t\x01\x7f",
        "\xc3\xa9\xf0\x9f\x98\x80", " 007 ",       "null",     lengthy};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        struct sample *row = echo(write, texts[i], INTEGER(1), "light", NULL);
        assert_string_equal(row->text, texts[i]);
        rows_free(row);
    }
    free(lengthy);
}

DB_TEST(text_that_is_not_utf8_is_damage)
{
    assert_null(echo(write, "caf\xe9", INTEGER(1), "light", NULL));
    assert_write_failed(scratch, "a stored value is damaged");
}

DB_TEST(an_unknown_choice_is_damage)
{
    assert_null(echo(write, "", INTEGER(1), "Dark", NULL));
    assert_write_failed(scratch, "a stored value is damaged");
}

DB_TEST(a_broken_document_is_damage)
{
    assert_null(echo(write, "", INTEGER(1), "light", "{\"a\":"));
    assert_write_failed(scratch, "a stored value is damaged");
}

struct pair {
    int64_t number;
    const char *label;
    int64_t twice;
};

static void double_number(void *row)
{
    struct pair *pair = row;
    pair->twice = 2 * pair->number;
}

static const struct column pair_columns[] = {COLUMN(pair, number), COLUMN(pair, label)};
static const struct row_shape pair_shape = SHAPE(pair, pair_columns);

static const char count_up[] =
    "WITH RECURSIVE up (number) AS (SELECT 1 UNION ALL SELECT number + 1 FROM up WHERE number < ?1)"
    " SELECT number, CASE WHEN number = ?2 THEN ?3 ELSE 'n' || number END AS label FROM up";

DB_TEST(a_long_list_keeps_its_order_and_outlasts_its_transaction)
{
    static const struct row_shape doubling = SHAPE_WITH(pair, pair_columns, double_number);
    size_t count;
    struct pair *pairs =
        query_rows(write, &doubling, count_up, WITH(INTEGER(1000), INTEGER(0), TEXT("")), &count);
    db_end(write);
    scratch->write = NULL;
    assert_int_equal(count, 1000);
    for (size_t i = 0; i < count; i++) {
        assert_int_equal(pairs[i].number, i + 1);
        assert_int_equal(pairs[i].twice, 2 * (i + 1));
        assert_text(memory_format("n%zu", i + 1), pairs[i].label);
    }
    rows_free(pairs);
}

DB_TEST(a_list_that_fails_midway_is_empty)
{
    size_t count = 1;
    assert_null(query_rows(write, &pair_shape, count_up, WITH(INTEGER(9), INTEGER(5), TEXT("\xff")),
                           &count));
    assert_int_equal(count, 0);
    assert_write_failed(scratch, "damaged");
}

DB_TEST(a_cursor_gives_each_row_and_can_be_run_again)
{
    for (int64_t last = 3; last <= 4; last++) {
        struct cursor cursor =
            query_open(write, &pair_shape, count_up, WITH(INTEGER(last), INTEGER(2), TEXT(NULL)));
        int64_t seen = 0;
        for (struct pair pair; query_next(&cursor, &pair);) {
            assert_int_equal(pair.number, ++seen);
            assert_int_equal(pair.label == NULL, seen == 2);
        }
        assert_int_equal(seen, last);
    }
}

DB_TEST(no_row_is_not_a_failure)
{
    static const char none[] = "SELECT 1 AS number, 'a' AS label WHERE FALSE";
    struct pair pair = {.number = 7};
    assert_false(query_into(write, &pair_shape, none, NULL, &pair));
    assert_int_equal(pair.number, 7);
    assert_null(query_row(write, &pair_shape, none, NULL));
}

DB_TEST(columns_that_differ_from_the_row_fail_even_without_a_result)
{
    static const char *const wrong[] = {
        "SELECT 1 AS numbr, 'a' AS label WHERE FALSE",
        "SELECT 'a' AS label, 1 AS number",
        "SELECT 1 AS number",
        "SELECT 1 AS number, 'a' AS label, 2 AS twice",
    };
    for (size_t i = 0; i < COUNT_OF(wrong); i++) {
        scratch->write = i ? db_write(scratch->db, SURVIVES_KILL) : write;
        assert_null(query_row(scratch->write, &pair_shape, wrong[i], NULL));
        assert_write_failed(scratch, "columns are not those of its row");
    }
}

DB_TEST(lists_of_texts_are_searched_and_compared)
{
    struct texts ab = query_texts(write, "VALUES ('a'), ('b')", NULL);
    struct texts ac = query_texts(write, "VALUES ('a'), ('c')", NULL);
    assert_true(texts_include(ab, "b"));
    assert_false(texts_include(ab, "c"));
    assert_true(texts_equal(ab, ab));
    assert_false(texts_equal(ab, ac));
    assert_false(texts_equal((struct texts){ab.items, 1}, ab));
    rows_free(ab.items);
    rows_free(ac.items);
}

DB_TEST(greatest_and_least_are_exact_and_pass_over_null)
{
    const struct argument *close_pair = WITH(INTEGER(INT64_MAX - 1), INTEGER(INT64_MAX));
    assert_int_equal(query_integer(write, "SELECT greatest(?1, ?2)", close_pair), INT64_MAX);
    assert_int_equal(query_integer(write, "SELECT least(?2, ?1)", close_pair), INT64_MAX - 1);
    assert_text(query_text(write, "SELECT least(3, 2.5)", NULL), "2.5");
    assert_int_equal(query_integer(write, "SELECT least(5, NULL)", NULL), 5);
    assert_int_equal(query_integer(write, "SELECT greatest(NULL, -5)", NULL), -5);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        db_unit_test(each_member_is_read_by_its_type),
        db_unit_test(null_is_told_from_empty_and_from_zero),
        db_unit_test(awkward_text_comes_back_unchanged),
        db_unit_test(text_that_is_not_utf8_is_damage),
        db_unit_test(an_unknown_choice_is_damage),
        db_unit_test(a_broken_document_is_damage),
        db_unit_test(a_long_list_keeps_its_order_and_outlasts_its_transaction),
        db_unit_test(a_list_that_fails_midway_is_empty),
        db_unit_test(a_cursor_gives_each_row_and_can_be_run_again),
        db_unit_test(no_row_is_not_a_failure),
        db_unit_test(columns_that_differ_from_the_row_fail_even_without_a_result),
        db_unit_test(lists_of_texts_are_searched_and_compared),
        db_unit_test(greatest_and_least_are_exact_and_pass_over_null),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
