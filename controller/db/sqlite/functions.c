#include "controller/db/sqlite/functions.h"

#include <math.h>
#include <stdint.h>
#include <string.h>
#include <sys/param.h>

#include "common/base/memory.h"

enum {
    MOST_HALVINGS = 40
};

/*
 * decayed(amount, age, half_life). SQLite has pow() only in some builds. An amount never reaches 0,
 * so that a fleet that has been idle for long does not look like one without any demand.
 */
static void decayed(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    double halvings = sqlite3_value_double(values[1]) / sqlite3_value_double(values[2]);
    sqlite3_result_double(context, sqlite3_value_double(values[0]) *
                                       exp2(-fmin(fmax(halvings, 0), MOST_HALVINGS)));
}

/* capped_sum(amount), of amounts that are not negative. sum() would fail, and total() round. */
static void add_to_capped_sum(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    int64_t amount = sqlite3_value_int64(values[0]);
    int64_t *sum = sqlite3_aggregate_context(context, sizeof *sum);
    if (sum)
        *sum += MIN(amount, INT64_MAX - *sum);
    else
        sqlite3_result_error_nomem(context);
}

static void finish_capped_sum(sqlite3_context *context)
{
    const int64_t *sum = sqlite3_aggregate_context(context, 0);
    sqlite3_result_int64(context, sum ? *sum : 0);
}

static bool is_less(sqlite3_value *a, sqlite3_value *b)
{
    if (sqlite3_value_type(a) == SQLITE_INTEGER && sqlite3_value_type(b) == SQLITE_INTEGER)
        return sqlite3_value_int64(a) < sqlite3_value_int64(b);
    return sqlite3_value_double(a) < sqlite3_value_double(b);
}

/* As in PostgreSQL, a NULL is chosen only if both are NULL. */
static void choose(sqlite3_context *context, sqlite3_value **values, bool prefers_second)
{
    bool is_second = sqlite3_value_type(values[0]) == SQLITE_NULL ||
                     (sqlite3_value_type(values[1]) != SQLITE_NULL && prefers_second);
    sqlite3_result_value(context, values[is_second]);
}

/* greatest(a, b) and least(a, b), of numbers. SQLite calls them max() and min(). */
static void greatest(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    choose(context, values, is_less(values[0], values[1]));
}

static void least(sqlite3_context *context, int count, sqlite3_value **values)
{
    (void)count;
    choose(context, values, is_less(values[1], values[0]));
}

/* mentions(search, text, ...): whether a text has it, in any case of ASCII. NULL is in every row.
 */
static void mentions(sqlite3_context *context, int count, sqlite3_value **values)
{
    const char *search = (const char *)sqlite3_value_text(values[0]);
    bool found = !search || !*search;
    for (int i = 1; !found && i < count; i++) {
        const char *text = (const char *)sqlite3_value_text(values[i]);
        found = text && strcasestr(text, search);
    }
    sqlite3_result_int(context, found);
}

bool functions_add(sqlite3 *database)
{
    static const struct function {
        const char *name;
        int count;
        void (*scalar)(sqlite3_context *context, int count, sqlite3_value **values);
        void (*step)(sqlite3_context *context, int count, sqlite3_value **values);
        void (*finish)(sqlite3_context *context);
    } functions[] = {
        {"decayed", 3, .scalar = decayed},
        {"greatest", 2, .scalar = greatest},
        {"least", 2, .scalar = least},
        {"mentions", -1, .scalar = mentions},
        {"capped_sum", 1, .step = add_to_capped_sum, .finish = finish_capped_sum},
    };
    for (const struct function *one = functions; one < functions + COUNT_OF(functions); one++)
        if (sqlite3_create_function(database, one->name, one->count,
                                    SQLITE_UTF8 | SQLITE_DETERMINISTIC, NULL, one->scalar,
                                    one->step, one->finish) != SQLITE_OK)
            return false;
    return true;
}
