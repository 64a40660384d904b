/* The controllers that share the database. */
#pragma once

#include "controller/core/fleet.h"

struct controller_counts {
    int64_t standing_by;
    int64_t down;
};

/* [{"url", "state"}], or NULL on SQLite. `counts` is filled in either way. */
json_t *controllers_list(const struct fleet *fleet, struct transaction *transaction,
                         struct controller_counts *counts);
