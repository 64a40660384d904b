/*
 * Each surrogate gives a share of its matches in order, and these lists are merged. A surrogate
 * whose list the merge uses up is asked for more, and the merge is made again. So the work follows
 * the limit, and not the limit times the number of surrogates.
 *
 * A search takes the newest matches. One that follows a cursor takes the oldest after that.
 */
#include "controller/logs/request_search.h"

#include <sys/param.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "controller/logs/canvass.h"
#include "controller/logs/log_cursor.h"

enum {
    USUAL_LIMIT = 100,
    OVERSUPPLY = 4, /* so each round needs at most a quarter of the surrogates of the one before */
    MOST_ROUNDS = 8
};

struct supplier {
    const char *name;
    int64_t position; /* the cursor's stamp; 0 for none */
    json_t *matches;  /* {"stamp", "at", "request"}, in the order of the search */
    int64_t horizon;  /* the stamp up to which it has searched */
    bool has_more;
    bool has_gap;
    bool is_wanted; /* in the next round */
    bool has_failed;

    size_t taken;    /* by the merge */
    int64_t next_at; /* the time of the match after those */
};

struct search {
    struct canvass canvass;
    const char *cursor; /* NULL unless it follows one */
    size_t limit;
    struct supplier *suppliers;
    size_t count;
};

static int64_t stamp_of(const struct supplier *supplier, size_t index)
{
    return field_integer(json_array_get(supplier->matches, index), "stamp");
}

/* ---- Asking ---- */

static json_t *ask_to_go_on(const struct search *search, const struct supplier *supplier)
{
    size_t count = json_array_size(supplier->matches);
    json_int_t stamp = count ? stamp_of(supplier, count - 1) : supplier->position;
    return count || search->cursor ? json_pack("{sI}", search->cursor ? "after" : "before", stamp)
                                   : json_object();
}

static void take_answer(const struct search *search, struct supplier *supplier, const json_t *log)
{
    supplier->has_failed = !log;
    if (!log)
        return;
    int64_t read_to = search->cursor && json_array_size(supplier->matches)
                          ? stamp_of(supplier, json_array_size(supplier->matches) - 1)
                          : supplier->position;
    if (search->cursor || !supplier->horizon)
        supplier->horizon = field_integer(log, "horizon");
    /* A position beyond the horizon is from before a restart with an earlier clock. */
    supplier->has_gap |=
        read_to && (read_to < field_integer(log, "complete_after") || read_to > supplier->horizon);
    if (supplier->position > supplier->horizon)
        supplier->position = 0;
    supplier->has_more = field_is_true(log, "more");
    json_array_extend(supplier->matches, json_object_get(log, "requests"));
}

/* False if none is wanted. */
static bool ask_the_wanted(struct search *search)
{
    struct supplier *end = search->suppliers + search->count;
    json_t *asked = json_object();
    for (struct supplier *supplier = search->suppliers; supplier < end; supplier++)
        if (supplier->is_wanted)
            json_object_set_new(asked, supplier->name, ask_to_go_on(search, supplier));
    size_t count = json_object_size(asked);
    if (!count) {
        json_decref(asked);
        return false;
    }
    size_t share = MIN(search->limit, OVERSUPPLY * (search->limit + count) / count);
    json_object_set_new(search->canvass.question, "limit", json_integer((json_int_t)share));
    json_t *logs = canvass_ask(&search->canvass, asked);
    for (struct supplier *supplier = search->suppliers; supplier < end; supplier++)
        if (supplier->is_wanted)
            take_answer(search, supplier, json_object_get(logs, supplier->name));
    json_decref(logs);
    return true;
}

/* ---- Merging ---- */

static bool has_left(const struct supplier *supplier)
{
    return supplier->taken < json_array_size(supplier->matches);
}

static void move_to(struct supplier *supplier, size_t taken)
{
    supplier->taken = taken;
    supplier->next_at = field_integer(json_array_get(supplier->matches, taken), "at");
}

/* NULL if all are used up. */
static struct supplier *find_next(const struct search *search)
{
    struct supplier *best = NULL;
    for (struct supplier *one = search->suppliers; one < search->suppliers + search->count; one++)
        if (has_left(one) && (!best || (search->cursor ? one->next_at < best->next_at
                                                       : one->next_at > best->next_at)))
            best = one;
    return best;
}

static json_t *describe_next(const struct supplier *supplier)
{
    static const char *const unread[] = {"method",   "scheme",  "host",      "target",
                                         "protocol", "referer", "user_agent"};
    json_t *row = json_object_get(json_array_get(supplier->matches, supplier->taken), "request");
    for (size_t i = 0; i < COUNT_OF(unread); i++)
        if (!json_object_get(row, unread[i]))
            json_object_set_new(row, unread[i], json_null());
    json_object_set_new(row, "surrogate", json_string(supplier->name));
    return row;
}

/*
 * Marks the suppliers that ran out too soon. With `rows` it lists the matches there, the newest
 * first, and stops where one runs out, since the order is not known from there on.
 */
static void merge(struct search *search, json_t *rows)
{
    for (size_t i = 0; i < search->count; i++) {
        move_to(&search->suppliers[i], 0);
        search->suppliers[i].is_wanted = false;
    }
    struct supplier *next;
    for (size_t count = 1; count <= search->limit && (next = find_next(search)); count++) {
        if (rows)
            json_array_insert(rows, search->cursor ? 0 : count - 1, describe_next(next));
        move_to(next, next->taken + 1);
        next->is_wanted =
            !has_left(next) && next->has_more && !next->has_failed && count < search->limit;
        if (rows && next->is_wanted)
            return;
    }
}

/* ---- The reply ---- */

static int64_t next_position(const struct search *search, const struct supplier *supplier)
{
    if (supplier->horizon && (!search->cursor || (!has_left(supplier) && !supplier->has_more)))
        return supplier->horizon;
    return supplier->taken ? stamp_of(supplier, supplier->taken - 1) : supplier->position;
}

/* A surrogate that was not asked keeps its position. */
static json_t *make_cursor(const struct search *search)
{
    struct buffer cursor = {0};
    log_cursor_begin(&cursor);
    const struct roster *roster = &search->canvass.roster;
    const struct supplier *supplier = search->suppliers;
    for (size_t i = 0; i < roster->count; i++) {
        const char *name = roster->members[i].name;
        int64_t position = supplier->name == name ? next_position(search, supplier++)
                           : search->cursor       ? log_cursor_find(search->cursor, name)
                                                  : 0;
        if (position)
            log_cursor_add(&cursor, name, position);
    }
    json_t *text = json_string(cursor.data);
    buffer_free(&cursor);
    return text;
}

static json_t *make_reply(struct search *search)
{
    json_t *rows = json_array();
    merge(search, rows);
    json_t *gaps = json_array();
    bool has_more = false;
    for (struct supplier *one = search->suppliers; one < search->suppliers + search->count; one++) {
        has_more |= has_left(one) || (one->has_more && !one->has_failed);
        if (one->has_gap)
            json_array_append_new(gaps, json_string(one->name));
    }
    return json_pack("{so sb so so}", "requests", rows, "more", has_more, "next",
                     make_cursor(search), "gaps", gaps);
}

json_t *request_search(struct fleet *fleet, const struct caller *caller, const json_t *query,
                       struct fault *fault)
{
    struct search search = {
        .cursor = json_string_value(json_object_get(query, "after")),
        .limit = field_is_set(query, "limit") ? (size_t)field_integer(query, "limit") : USUAL_LIMIT,
    };
    if (!canvass_begin(&search.canvass, fleet, caller, "requests", query, fault))
        return NULL;
    json_object_set_new(search.canvass.question, "oldest_first", json_boolean(search.cursor));
    search.count = search.canvass.count;
    search.suppliers = memory_zeroed(search.count + 1, sizeof *search.suppliers);
    for (size_t i = 0; i < search.count; i++) {
        const char *name = search.canvass.names[i];
        search.suppliers[i] = (struct supplier){
            .name = name,
            .position = search.cursor ? log_cursor_find(search.cursor, name) : 0,
            .matches = json_array(),
            .is_wanted = true,
        };
    }
    for (int round = 0; round < MOST_ROUNDS && ask_the_wanted(&search); round++)
        merge(&search, NULL);
    json_t *reply = make_reply(&search);
    for (size_t i = 0; i < search.count; i++)
        json_decref(search.suppliers[i].matches);
    free(search.suppliers);
    return canvass_end(&search.canvass, reply);
}
