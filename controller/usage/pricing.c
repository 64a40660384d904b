#include "controller/usage/pricing.h"

#include <math.h>
#include <stdlib.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"

#define PRICING "pricing"

enum {
    USUAL_DECIMALS = 2
};

/* ---- The document ---- */

static json_t *load(struct transaction *transaction)
{
    char *text = db_value(transaction, PRICING);
    json_t *document = text ? json_loads(text, 0, NULL) : NULL;
    free(text);
    return document ? document : json_object();
}

json_t *pricing_show(struct fleet *fleet, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    return fleet_finish_read(transaction, load(transaction), fault);
}

static double at(const json_t *table, size_t index)
{
    return field_number(json_array_get(table, index), "at");
}

static double amount(const json_t *table, size_t index)
{
    return field_number(json_array_get(table, index), "amount");
}

/* Also drops the nulls, which stand for what is absent. */
static bool check_terms(json_t *terms, struct error *error)
{
    const char *name;
    json_t *table;
    void *next;
    json_object_foreach_safe (terms, next, name, table) {
        for (size_t i = 1; i < json_array_size(table); i++)
            if (at(table, i) <= at(table, i - 1))
                return FAIL(error, "%s[%zu].at: must be above the one before", name, i);
        if (json_is_null(table))
            json_object_del(terms, name);
    }
    table = json_object_get(terms, "price");
    return at(table, json_array_size(table) - 1) <= 1 ||
           FAIL(error, "price[%zu].at: is a utility, so at most 1", json_array_size(table) - 1);
}

static bool check_document(json_t *document, struct error *error)
{
    const char *site;
    json_t *terms;
    json_object_foreach (json_object_get(document, "sites"), site, terms) {
        struct error inner;
        if (!fleet_check_name(site, &inner))
            return FAIL(error, "sites: %s", inner.message);
        if (!check_terms(terms, &inner))
            return FAIL(error, "sites.%s.%s", site, inner.message);
    }
    return check_terms(document, error);
}

json_t *pricing_put(struct fleet *fleet, json_t *document, struct fault *fault)
{
    if (!check_document(document, &fault->error)) {
        fault->kind = FAULT_INVALID;
        return NULL;
    }
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    char *text = json_dumps(document, JSON_COMPACT);
    db_set_value(transaction, PRICING, text);
    free(text);
    return db_finish(transaction, &fault->error) ? json_incref(document) : NULL;
}

/* ---- Statements ---- */

struct reckoning {
    json_t *terms;
    json_t *warnings;
    double scale; /* smallest coins in one unit of money */
};

/* Between its points a table is linear, and beyond its ends level. Without points it is 0. */
static double look_up(struct reckoning *reckoning, const char *name, double x)
{
    const json_t *table = json_object_get(reckoning->terms, name);
    size_t count = json_array_size(table);
    size_t above = 0;
    while (above < count && at(table, above) < x)
        above++;
    if (above > 0 && above < count) {
        double share = (x - at(table, above - 1)) / (at(table, above) - at(table, above - 1));
        return (1 - share) * amount(table, above - 1) + share * amount(table, above);
    }
    size_t end = above ? count - 1 : 0;
    if (count > 1 && x != at(table, end))
        json_array_append_new(
            reckoning->warnings,
            json_sprintf("%s: %.15g is outside the table, so its amount at %.15g counts", name, x,
                         at(table, end)));
    return amount(table, end);
}

/* Returns it in whole coins, so that the result is the sum of the lines as they are shown. */
static double set_money(json_t *statement, const struct reckoning *reckoning, const char *name,
                        double money)
{
    double coins = round(money * reckoning->scale) + 0.0; /* never -0 */
    json_object_set_new(statement, name, json_real(coins / reckoning->scale));
    return coins;
}

static void reckon(json_t *statement, struct reckoning *reckoning)
{
    double requests = field_number(statement, "requests");
    double surrogates = field_number(statement, "surrogates");
    double coins = set_money(statement, reckoning, "value", look_up(reckoning, "value", requests));
    coins += set_money(statement, reckoning, "speed_benefit",
                       surrogates ? look_up(reckoning, "speed_benefit", surrogates) * requests : 0);
    coins -= set_money(statement, reckoning, "outsourcing_cost",
                       field_number(reckoning->terms, "outsourcing_cost"));
    coins -= set_money(statement, reckoning, "price",
                       field_is_set(statement, "utility")
                           ? look_up(reckoning, "price", field_number(statement, "utility"))
                           : 0);
    set_money(statement, reckoning, "result", coins / reckoning->scale);
}

static json_t *make_statement(json_t *document, struct window window, const char *site,
                              struct account_sums sums)
{
    json_t *terms = json_copy(document);
    json_object_del(terms, "sites");
    json_object_update(terms, json_object_get(json_object_get(document, "sites"), site));
    struct reckoning reckoning = {
        .terms = terms,
        .warnings = json_array(),
        .scale = pow(10, field_is_set(terms, "decimals") ? field_number(terms, "decimals")
                                                         : USUAL_DECIMALS),
    };
    if (json_object_size(terms) == 0)
        json_array_append_new(reckoning.warnings, json_string("no prices are set for this site"));
    json_t *statement =
        json_pack("{ss ss}", "site", site, "customer", field_text(terms, "customer"));
    json_object_update_new(statement, accounts_describe_window(window));
    json_object_set_new(statement, "surrogates", json_integer((json_int_t)sums.count));
    accounts_describe(statement, sums);
    json_object_del(statement, "statuses"); /* A statement is also a row of CSV. */
    json_object_set_new(statement, "currency", json_string(field_text(terms, "currency")));
    reckon(statement, &reckoning);
    json_object_set_new(statement, "warnings", reckoning.warnings);
    json_decref(terms);
    return statement;
}

json_t *pricing_statements(struct fleet *fleet, struct account_filter filter,
                           struct account_selection selection, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    if (!accounts_check_filter(transaction, filter, fault))
        return fleet_finish_read(transaction, NULL, fault);
    json_t *document = load(transaction);
    struct account_sums sums = accounts_sum_selected(transaction, filter, selection);
    json_t *statements = json_array();
    if (filter.site && !sums.count && accounts_selects(selection, statements, filter.site))
        json_array_append_new(statements,
                              make_statement(document, filter.window, filter.site, sums));
    for (struct account_sums rest = sums; rest.count;) {
        struct account_sums site = accounts_cut_site(&rest);
        if (accounts_selects(selection, statements, site.items->site))
            json_array_append_new(statements,
                                  make_statement(document, filter.window, site.items->site, site));
    }
    free(sums.items);
    json_decref(document);
    return fleet_finish_read(transaction, statements, fault);
}
