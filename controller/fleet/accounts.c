#include "controller/fleet/accounts.h"

#include <math.h>
#include <stdlib.h>

#include "common/counters.h"
#include "common/memory.h"
#include "common/utility.h"
#include "controller/fleet/fields.h"
#include "controller/fleet/sites.h"
#include "controller/state/surrogates.h"

void accounts_book(struct transaction *transaction, const char *surrogate, const json_t *rows,
                   int64_t now)
{
    for (size_t i = 0; i < json_array_size(rows); i++) {
        const json_t *row = json_array_get(rows, i);
        struct account account = {surrogate, field_text(row, "boot_id"), field_text(row, "site")};
        for (size_t counter = 0; counter < COUNTER_COUNT; counter++) {
            const char *name = counter_descriptions[counter].name;
            int64_t total = field_integer(row, name);
            if (total > 0)
                state_raise_total(transaction, &account, name, total, now);
        }
    }
}

void accounts_describe(json_t *view, const json_t *sums)
{
    for (size_t counter = 0; counter < COUNTER_COUNT; counter++) {
        const char *name = counter_descriptions[counter].name;
        json_object_set_new(view, name, json_integer(field_integer(sums, name)));
    }
    double utility =
        utility_of(field_integer(sums, "uploaded_bytes"), field_integer(sums, "downloaded_bytes"));
    json_object_set_new(view, "utility", isnan(utility) ? json_null() : json_real(utility));
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

static json_t *describe_all(json_t *sums)
{
    const char **names = memory_zeroed(json_object_size(sums), sizeof *names);
    size_t count = 0;
    for (void *item = json_object_iter(sums); item; item = json_object_iter_next(sums, item))
        names[count++] = json_object_iter_key(item);
    qsort(names, count, sizeof *names, compare_names);

    json_t *rows = json_array();
    for (size_t i = 0; i < count; i++) {
        json_t *row = json_pack("{ss}", "name", names[i]);
        accounts_describe(row, json_object_get(sums, names[i]));
        json_array_append_new(rows, row);
    }
    free(names);
    return rows;
}

static json_t *mean_utility(const json_t *rows)
{
    double sum = 0;
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(rows); i++) {
        sum += field_number(json_array_get(rows, i), "utility");
        count += field_is_set(json_array_get(rows, i), "utility");
    }
    return count ? json_real(sum / (double)count) : json_null();
}

json_t *accounts_utility(struct fleet *fleet, struct account_filter filter, struct fault *fault)
{
    struct transaction *transaction = state_read(fleet->state);
    json_t *sums = state_sum_accounts(transaction, filter);
    json_t *result = NULL;
    /* A deleted site keeps its accounts. */
    if (!filter.site || state_site_has_accounts(transaction, filter.site) ||
        sites_require(transaction, filter.site, fault)) {
        json_t *members = state_peer_addresses(transaction);
        for (size_t i = 0; i < json_array_size(members); i++) {
            const char *name = field_text(json_array_get(members, i), "name");
            if (!json_object_get(sums, name))
                json_object_set_new(sums, name, json_object());
        }
        json_decref(members);
        json_t *rows = describe_all(sums);
        result = json_pack("{so so}", "utility", mean_utility(rows), "surrogates", rows);
    }
    json_decref(sums);
    return fleet_finish_read(transaction, result, fault);
}
