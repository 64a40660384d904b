/*
 * Each surrogate lists its own top clients. A surrogate that had to leave some out is then asked
 * for its figures of the fleet's leaders, so that those are exact.
 */
#include "controller/logs/top_clients.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/protocol/log_filter.h"
#include "controller/logs/canvass.h"

enum {
    USUAL_LIMIT = 20,
    ROWS_OF_ALL = 20000 /* shared out among the surrogates */
};

static void add_row(json_t *sums, const json_t *row)
{
    static const char *const figures[] = {"requests", "bytes", "errors"};
    const char *client = field_text(row, "client");
    if (!json_object_get(sums, client))
        json_object_set_new(sums, client, json_pack("{ss}", "client", client));
    json_t *sum = json_object_get(sums, client);
    for (size_t i = 0; i < COUNT_OF(figures); i++) {
        int64_t before = field_integer(sum, figures[i]);
        int64_t more = MIN(field_integer(row, figures[i]), INT64_MAX - before);
        json_object_set_new(sum, figures[i], json_integer(before + more));
    }
}

struct ranked {
    int64_t requests;
    const char *client;
    json_t *sum;
};

static int compare_ranked(const void *left, const void *right)
{
    const struct ranked *a = left;
    const struct ranked *b = right;
    int order = (a->requests < b->requests) - (a->requests > b->requests);
    return order ? order : strcmp(a->client, b->client);
}

/* {CLIENT: its sums}, with the most requests first. Unless `among` is NULL, only of its keys. */
static json_t *find_leaders(json_t *logs, const json_t *among, size_t limit)
{
    json_t *sums = json_object();
    const char *key;
    json_t *value;
    json_object_foreach (logs, key, value) {
        const json_t *rows = json_object_get(value, "clients");
        for (size_t i = 0; i < json_array_size(rows); i++)
            if (!among || json_object_get(among, field_text(json_array_get(rows, i), "client")))
                add_row(sums, json_array_get(rows, i));
    }
    struct ranked *ranking = memory_zeroed(json_object_size(sums) + 1, sizeof *ranking);
    size_t count = 0;
    json_object_foreach (sums, key, value)
        ranking[count++] = (struct ranked){field_integer(value, "requests"), key, value};
    qsort(ranking, count, sizeof *ranking, compare_ranked);
    json_t *leaders = json_object();
    for (size_t i = 0; i < MIN(count, limit); i++)
        json_object_set(leaders, ranking[i].client, ranking[i].sum);
    free(ranking);
    json_decref(sums);
    return leaders;
}

static json_t *ask_all(struct canvass *canvass)
{
    json_t *asked = json_object();
    for (size_t i = 0; i < canvass->count; i++)
        json_object_set_new(asked, canvass->names[i], json_true());
    size_t share = MIN(ROWS_OF_ALL / MAX(canvass->count, 1), (size_t)LOG_MOST_CLIENTS);
    json_object_set_new(canvass->question, "limit",
                        json_integer((json_int_t)MAX(share, (size_t)TOP_CLIENTS_MOST)));
    return canvass_ask(canvass, asked);
}

/* Replaces the answers that were cut short. */
static void ask_for_candidates(struct canvass *canvass, json_t *logs, json_t *candidates)
{
    json_t *asked = json_object();
    json_t *clients = json_array();
    const char *key;
    json_t *value;
    json_object_foreach (logs, key, value)
        if (field_is_true(value, "more"))
            json_object_set_new(asked, key, json_true());
    json_object_foreach (candidates, key, value)
        json_array_append_new(clients, json_string(key));
    json_object_update_new(canvass->question,
                           json_pack("{so si}", "clients", clients, "limit", LOG_MOST_CLIENTS));
    json_object_update_new(logs, canvass_ask(canvass, asked));
}

json_t *top_clients_list(struct fleet *fleet, const struct caller *caller, const json_t *query,
                         struct fault *fault)
{
    size_t limit =
        field_is_set(query, "limit") ? (size_t)field_integer(query, "limit") : USUAL_LIMIT;
    struct canvass canvass;
    if (!canvass_begin(&canvass, fleet, caller, "clients", query, fault))
        return NULL;
    json_t *logs = ask_all(&canvass);
    json_t *candidates = find_leaders(logs, NULL, 2 * limit);
    ask_for_candidates(&canvass, logs, candidates);
    json_t *leaders = find_leaders(logs, candidates, limit);
    json_t *rows = json_array();
    const char *client;
    json_t *sum;
    json_object_foreach (leaders, client, sum)
        json_array_append(rows, sum);
    json_decref(leaders);
    json_decref(candidates);
    json_decref(logs);
    return canvass_end(&canvass, json_pack("{so}", "clients", rows));
}
