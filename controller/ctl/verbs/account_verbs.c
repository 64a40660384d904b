#include "controller/ctl/verbs/account_verbs.h"

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "controller/ctl/client.h"
#include "controller/ctl/display.h"
#include "controller/ctl/documents.h"
#include "controller/ctl/terminal.h"
#include "controller/ctl/verbs/surrogate_verbs.h"

/* These options have the names of the API's parameters. */
static struct buffer narrowed(const struct command *command, const char *route)
{
    struct buffer target = client_target(route, "", "");
    client_add_options(&target, command,
                       OPTION_LIST(OPTION_PERIOD, OPTION_LAST, OPTION_FROM, OPTION_TO, OPTION_SITE,
                                   OPTION_SURROGATE, OPTION_BY, OPTION_STEP, OPTION_SEARCH));
    return target;
}

enum {
    STATUS_COLUMNS = 4
};

/* Earlier releases counted none, and columns of zeros would say that nothing failed. */
static bool has_statuses(const json_t *total)
{
    const char *class;
    json_t *count;
    json_object_foreach (json_object_get(total, "statuses"), class, count)
        if (json_integer_value(count))
            return true;
    return false;
}

static void show_accounts(const struct command *command, const json_t *reply)
{
    struct display_column columns[] = {
        {"SURROGATE", "name", DISPLAY_TEXT},
        {"REQUESTS", "requests", DISPLAY_COUNT},
        {"HITS", "hit_ratio", DISPLAY_PERCENT},
        {"BYTE HITS", "byte_hit_ratio", DISPLAY_PERCENT},
        {"OFFLOAD", "origin_offload", DISPLAY_OFFLOAD},
        {"RESPONSE", "mean_response_ms", DISPLAY_MILLISECONDS},
        {"UPLOADED", "uploaded_bytes", DISPLAY_SIZE},
        {"DOWNLOADED", "downloaded_bytes", DISPLAY_SIZE},
        {"UTILITY", "utility", DISPLAY_RATIO},
        {"2XX", "2xx", DISPLAY_COUNT},
        {"3XX", "3xx", DISPLAY_COUNT},
        {"4XX", "4xx", DISPLAY_COUNT},
        {"5XX", "5xx", DISPLAY_COUNT},
        {0},
    };
    if (!has_statuses(json_object_get(reply, "total")))
        columns[COUNT_OF(columns) - 1 - STATUS_COLUMNS] = (struct display_column){0};
    const char *by = command_option(command, OPTION_BY);
    if (by && strcmp(by, "site") == 0)
        columns[0].title = "SITE";
    if (by && strcmp(by, "time") == 0)
        columns[0] = (struct display_column){"FROM", "from", DISPLAY_TEXT};
    json_t *rows = json_deep_copy(json_object_get(reply, "rows"));
    json_t *total = json_copy(json_object_get(reply, "total"));
    json_object_set_new(total, columns[0].field, json_string("(all)"));
    json_array_append_new(rows, total);
    for (size_t i = 0; i < json_array_size(rows); i++) {
        json_t *row = json_array_get(rows, i);
        json_object_update(row, json_object_get(row, "statuses"));
    }
    terminal_line(stdout, "From %s to %s", field_text(reply, "from"), field_text(reply, "to"));
    putchar('\n');
    display_table(columns, rows);
    display_offload_note(rows);
    json_decref(rows);
}

bool account_verbs_list(struct command *command)
{
    return display_reply(command, client_call(command, "GET", narrowed(command, "/accounts"), NULL),
                         show_accounts);
}

static void show_utility(const struct command *command, const json_t *reply)
{
    (void)command;
    static const struct display_column columns[] = {
        {"SURROGATE", "name", DISPLAY_TEXT},
        {"REQUESTS", "requests", DISPLAY_COUNT},
        {"UPLOADED", "uploaded_bytes", DISPLAY_SIZE},
        {"DOWNLOADED", "downloaded_bytes", DISPLAY_SIZE},
        {"UTILITY", "utility", DISPLAY_RATIO},
        {0},
    };
    display_table_or(columns, json_object_get(reply, "surrogates"), NONE_JOINED);
    const json_t *mean = json_object_get(reply, "utility");
    if (json_is_number(mean))
        printf("\nMean utility: %.3f\n", json_number_value(mean));
    else
        puts("\nMean utility: none, as there was no traffic");
}

bool account_verbs_utility(struct command *command)
{
    return display_reply(command, client_call(command, "GET", narrowed(command, "/utility"), NULL),
                         show_utility);
}

static void show_statements(const struct command *command, const json_t *reply)
{
    static const struct display_column lines[] = {
        {"Site", "site", DISPLAY_TEXT},
        {"Customer", "customer", DISPLAY_TEXT},
        {"From", "from", DISPLAY_TEXT},
        {"To", "to", DISPLAY_TEXT},
        {"Requests", "requests", DISPLAY_COUNT},
        {"Surrogates", "surrogates", DISPLAY_COUNT},
        {"Uploaded", "uploaded_bytes", DISPLAY_SIZE},
        {"Downloaded", "downloaded_bytes", DISPLAY_SIZE},
        {"Utility", "utility", DISPLAY_RATIO},
        {"Currency", "currency", DISPLAY_TEXT},
        {"  Value", "value", DISPLAY_MONEY},
        {"+ Speed benefit", "speed_benefit", DISPLAY_MONEY},
        {"- Outsourcing cost", "outsourcing_cost", DISPLAY_MONEY},
        {"- Price", "price", DISPLAY_MONEY},
        {"= Result", "result", DISPLAY_MONEY},
        {0},
    };
    const json_t *statements = json_object_get(reply, "statements");
    if (json_array_size(statements) == 0)
        puts(display_why_empty(command, "No site had traffic in that time."));
    for (size_t i = 0; i < json_array_size(statements); i++) {
        fputs(i ? "\n" : "", stdout);
        display_record(lines, json_array_get(statements, i));
        display_warnings(json_array_get(statements, i));
    }
}

bool account_verbs_statements(struct command *command)
{
    if (!command_option(command, OPTION_CSV))
        return display_reply(command,
                             client_call(command, "GET", narrowed(command, "/statements"), NULL),
                             show_statements);
    if (command_option(command, OPTION_JSON))
        return MISUSE(command, "give either --csv or --json");
    const char *text =
        client_text(command, narrowed(command, "/statements.csv"), "text/csv; charset=utf-8");
    if (text)
        fputs(text, stdout);
    return text != NULL;
}

/* As it would be written, so that it can be edited and put back. */
static void show_pricing(const struct command *command, const json_t *reply)
{
    display_json(command, reply);
    if (json_object_size(reply) == 0)
        fputs("No prices are set. Set them with: surrogatectl pricing put --file FILE\n", stderr);
}

bool account_verbs_show_pricing(struct command *command)
{
    return display_reply(command,
                         client_call(command, "GET", client_target("/pricing", "", ""), NULL),
                         show_pricing);
}

bool account_verbs_put_pricing(struct command *command)
{
    return display_reply(command, document_put_file(command, "/pricing"), show_pricing);
}
