#include "controller/status/controllers.h"

#include "controller/db/leader.h"

json_t *controllers_list(const struct fleet *fleet, struct transaction *transaction,
                         struct controller_counts *counts)
{
    *counts = (struct controller_counts){0};
    if (!fleet->election)
        return NULL;
    struct candidate_rows rows = db_candidates(transaction);
    json_t *list = json_array();
    for (size_t i = 0; i < rows.count; i++) {
        const struct candidate_row *row = &rows.items[i];
        bool is_down = !row->is_leader && row->silence >= FLEET_DOWN_AFTER;
        counts->down += is_down;
        counts->standing_by += !row->is_leader && !is_down;
        json_array_append_new(list, json_pack("{ss ss}", "url", row->url, "state",
                                              row->is_leader ? "active"
                                              : is_down      ? "down"
                                                             : "standby"));
    }
    rows_free(rows.items);
    return list;
}
