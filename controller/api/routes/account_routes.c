#include "controller/api/routes/account_routes.h"

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/base/timestamp.h"
#include "controller/api/csv.h"
#include "controller/usage/accounts.h"
#include "controller/usage/periods.h"
#include "controller/usage/pricing.h"

#define LARGEST_AMOUNT INT64_C(1000000000000)

static bool check_instant(const char *text, struct error *error)
{
    return timestamp_parse(text, &(int64_t){0}, error);
}

static bool check_period(const char *text, struct error *error)
{
    return periods_parse(text, clock_wall(), &(struct window){0}, error);
}

static bool check_length(const char *text, struct error *error)
{
    return units_parse_time(text, &(int64_t){0}, error);
}

// clang-format off
#define PERIOD_PARAMETERS \
    {"period", SCHEMA_TEXT, .check = check_period, \
     .help = "In UTC: 2026, 2026-03, 2026-03-01, today, yesterday, this-month or last-month"}, \
    {"last", SCHEMA_TEXT, .help = "So much time up to now, such as 1h", .check = check_length}, \
    {"from", SCHEMA_TEXT, .help = "RFC 3339, a date, or seconds since 1970", .check = check_instant}, \
    {"to", SCHEMA_TEXT, .help = "The same; it is not included", .check = check_instant}, \
    {"site", SCHEMA_TEXT, .help = "Only this site's traffic", .check = fleet_check_name}
#define WINDOW_FIELDS(flags) \
    {"from", SCHEMA_TEXT, flags, .help = "The start of the time that counts; RFC 3339, in UTC"}, \
    {"to", SCHEMA_TEXT, flags, .help = "Its end, which is not included"}
#define SELECTION_PARAMETERS \
    CALL_SEARCH_PARAMETER, \
    {"limit", SCHEMA_INTEGER, .help = "Rows in a page; all by default", .least = 1, \
     .most = CALL_MAX_LIMIT}, \
    {"after", SCHEMA_TEXT, .help = "The \"next\" of the page before"}
#define NEXT_FIELD \
    {"next", SCHEMA_TEXT, SCHEMA_NULLABLE, \
     .help = "With search, limit or after. Pass it as \"after\"; null on the last page"}
// clang-format on

const struct schema_field period_query[] = {PERIOD_PARAMETERS, {0}};

static const char *optional(const struct call *call, const char *name)
{
    return json_string_value(json_object_get(call->query, name));
}

/* `usual` stands in for what the query leaves open. */
static bool read_filter(struct call *call, int64_t now, struct window usual,
                        struct account_filter *filter)
{
    *filter = (struct account_filter){usual, optional(call, "site"), optional(call, "surrogate"),
                                      .tenant = caller_tenant(&call->caller)};
    if (periods_read(call->query, now, &filter->window, &call->fault.error))
        return true;
    call->fault.kind = FAULT_INVALID;
    return false;
}

static struct account_selection read_selection(const struct call *call)
{
    struct account_selection selection = {call_page(call), json_object_get(call->query, "name")};
    if (!field_is_set(call->query, "limit"))
        selection.page.limit = INT64_MAX;
    return selection;
}

/* Takes over `reply`, whose list `name` has the rows of read_selection, in the order of `key`. */
static bool reply_selection(struct call *call, json_t *reply, const char *name, const char *key)
{
    if (reply && field_is_set(call->query, "limit"))
        json_object_set_new(reply, "next",
                            call_cut_page(call, json_object_get(reply, name), key, NULL));
    else if (reply && (optional(call, "search") || optional(call, "after")))
        json_object_set_new(reply, "next", json_null());
    return call_reply(call, reply);
}

/* ---- Accounts ---- */

const struct schema_field accounts_query[] = {
    PERIOD_PARAMETERS,
    {"surrogate", SCHEMA_TEXT, .help = "Only this surrogate's traffic", .check = fleet_check_name},
    {"by", SCHEMA_TEXT, .help = "What a row is; surrogate by default",
     .choices = (const char *const[]){"surrogate", "site", "time", NULL}},
    {"step", SCHEMA_TEXT, .help = "With by=time: a time such as 5m, or month; else one is chosen"},
    {"name", SCHEMA_TEXT, SCHEMA_LIST, "Only the rows of these names", .check = fleet_check_name},
    SELECTION_PARAMETERS,
    {0},
};

const struct schema_field statuses_schema[] = {
    {"2xx", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"3xx", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"4xx", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {"5xx", SCHEMA_INTEGER, .flags = SCHEMA_REQUIRED},
    {0},
};

const struct schema_field figures_schema[] = {ACCOUNT_FIGURES, {0}};

static const struct schema_field account_row[] = {
    {"name", SCHEMA_TEXT, .help = "Of the surrogate or the site; a step of time has from and to"},
    WINDOW_FIELDS(0),
    ACCOUNT_FIGURES,
    {0},
};

const struct schema_field accounts_schema[] = {
    WINDOW_FIELDS(SCHEMA_REQUIRED),
    {"total", SCHEMA_OBJECT, SCHEMA_REQUIRED, .fields = figures_schema},
    {"rows", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = account_row},
    {"complete_until", SCHEMA_TEXT,
     .help = "With by=time: a row that ends later than this may still grow"},
    NEXT_FIELD,
    {0},
};

static bool get_by_time(struct call *call, int64_t now, struct account_filter filter)
{
    static const char *const by_name[] = {"name", "search", "limit", "after"};
    for (size_t i = 0; i < COUNT_OF(by_name); i++)
        if (field_is_set(call->query, by_name[i]))
            return REFUSE(&call->fault, FAULT_INVALID,
                          "%s: counts only with by=site or by=surrogate", by_name[i]);
    int64_t edges[PERIODS_MOST_STEPS + 1];
    size_t count;
    if (!periods_divide(filter.window, optional(call, "step"), now, edges, &count,
                        &call->fault.error)) {
        call->fault.kind = FAULT_INVALID;
        return false;
    }
    json_t *table = accounts_by_time(call->fleet, filter, edges, count, &call->fault);
    /* Traffic is booked when its report arrives, and a report may be in the middle of that. */
    int64_t complete = grain_floor(GRAIN_SECOND, now - FLEET_REPORT_INTERVAL);
    json_object_set_new(table, "complete_until", json_string(timestamp_format(complete).text));
    return call_reply(call, table);
}

static struct window this_month(int64_t now)
{
    return (struct window){grain_floor(GRAIN_MONTH, now), grain_next(GRAIN_MONTH, now)};
}

/* An open start is that of the month in which the time ends. */
static bool read_monthly_filter(struct call *call, int64_t now, struct window usual,
                                struct account_filter *filter)
{
    int64_t end;
    if (optional(call, "to") && timestamp_parse(optional(call, "to"), &end, &call->fault.error))
        usual.from = this_month(end ? end - 1 : 0).from;
    return read_filter(call, now, usual, filter);
}

bool account_routes_get(struct call *call)
{
    int64_t now = clock_wall();
    struct window so_far = {this_month(now).from, grain_next(GRAIN_SECOND, now)};
    struct account_filter filter;
    const char *by = field_text(call->query, "by");
    if (!read_monthly_filter(call, now, so_far, &filter))
        return false;
    if (strcmp(by, "time") == 0)
        return get_by_time(call, now, filter);
    if (optional(call, "step"))
        return REFUSE(&call->fault, FAULT_INVALID, "step: counts only with by=time");
    json_t *table = (strcmp(by, "site") == 0 ? accounts_by_site : accounts_by_surrogate)(
        call->fleet, filter, read_selection(call), &call->fault);
    return reply_selection(call, table, "rows", "name");
}

static const struct schema_field utility_row[] = {
    {"name", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    ACCOUNT_FIGURES,
    {0},
};

const struct schema_field utility_schema[] = {
    {"utility", ACCOUNT_RATIO, .help = "The mean over the surrogates that had traffic"},
    {"surrogates", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = utility_row},
    {0},
};

bool account_routes_get_utility(struct call *call)
{
    struct account_filter filter;
    json_t *table = read_filter(call, clock_wall(), ALL_ACCOUNTS.window, &filter)
                        ? accounts_by_surrogate(call->fleet, filter, ALL_ROWS, &call->fault)
                        : NULL;
    if (!table)
        return false;
    json_t *reply =
        json_pack("{sO sO}", "utility", json_object_get(json_object_get(table, "total"), "utility"),
                  "surrogates", json_object_get(table, "rows"));
    json_decref(table);
    return call_reply(call, reply);
}

/* ---- Prices and statements ---- */

static const struct schema_field point[] = {
    {"at", SCHEMA_NUMBER, SCHEMA_REQUIRED, .help = "Above that of the point before"},
    {"amount", SCHEMA_NUMBER, SCHEMA_REQUIRED, .least = -LARGEST_AMOUNT, .most = LARGEST_AMOUNT},
    {0},
};

// clang-format off
#define TERM_FIELDS \
    {"customer", SCHEMA_TEXT, .help = "Whom the statement is for", .most = 200}, \
    {"currency", SCHEMA_TEXT, .help = "Only a label", .most = 16}, \
    {"decimals", SCHEMA_INTEGER, .help = "Of each amount in a statement; 2 by default", .most = 6}, \
    {"value", SCHEMA_OBJECT, SCHEMA_LIST, "V: the benefit of so many requests", .fields = point}, \
    {"speed_benefit", SCHEMA_OBJECT, SCHEMA_LIST, \
     "tau: the benefit of one request through so many surrogates", .fields = point}, \
    {"outsourcing_cost", SCHEMA_NUMBER, .help = "C: for the period", .most = LARGEST_AMOUNT}, \
    {"price", SCHEMA_OBJECT, SCHEMA_LIST, "P: the price at a utility", .fields = point}
#define MONEY SCHEMA_NUMBER, SCHEMA_REQUIRED | SCHEMA_SIGNED
// clang-format on

static const struct schema_field site_terms[] = {TERM_FIELDS, {0}};

const struct schema_field pricing_schema[] = {
    TERM_FIELDS,
    {"sites", SCHEMA_OBJECT, SCHEMA_MAP, "What differs for a site, by its name",
     .fields = site_terms},
    {0},
};

bool account_routes_get_pricing(struct call *call)
{
    return call_reply(call, pricing_show(call->fleet, &call->fault));
}

bool account_routes_put_pricing(struct call *call)
{
    return call_reply(call, pricing_put(call->fleet, call->body, &call->fault));
}

/* In the order of the CSV's columns. */
static const struct schema_field statement[] = {
    {"site", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"customer", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    WINDOW_FIELDS(SCHEMA_REQUIRED),
    {"currency", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED},
    {"value", MONEY, .help = "V(X), for X requests"},
    {"speed_benefit", MONEY, .help = "tau(N) X"},
    {"outsourcing_cost", MONEY, .help = "C"},
    {"price", MONEY, .help = "P(u); 0 if there is no utility"},
    {"result", MONEY, .help = "value + speed_benefit - outsourcing_cost - price"},
    {"warnings", SCHEMA_TEXT, .flags = SCHEMA_REQUIRED | SCHEMA_LIST},
    {"surrogates", SCHEMA_INTEGER, SCHEMA_REQUIRED, .help = "N: those that had traffic of it"},
    ACCOUNT_FLAT_FIGURES,
    {0},
};

const struct schema_field statements_query[] = {PERIOD_PARAMETERS, SELECTION_PARAMETERS, {0}};
const struct schema_field statements_csv_query[] = {PERIOD_PARAMETERS, CALL_SEARCH_PARAMETER, {0}};

const struct schema_field statements_schema[] = {
    {"statements", SCHEMA_OBJECT, SCHEMA_REQUIRED | SCHEMA_LIST, .fields = statement},
    NEXT_FIELD,
    {0},
};

static json_t *list_statements(struct call *call)
{
    int64_t now = clock_wall();
    struct account_filter filter;
    return read_monthly_filter(call, now, this_month(now), &filter)
               ? pricing_statements(call->fleet, filter, read_selection(call), &call->fault)
               : NULL;
}

bool account_routes_get_statements(struct call *call)
{
    json_t *statements = list_statements(call);
    return statements &&
           reply_selection(call, json_pack("{so}", "statements", statements), "statements", "site");
}

bool account_routes_get_statements_csv(struct call *call)
{
    json_t *statements = list_statements(call);
    call->reply = statements ? csv_format(statement, statements) : NULL;
    json_decref(statements);
    return call->reply != NULL;
}
