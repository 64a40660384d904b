/* Copies of the database, and putting one back. A copy has the named value "restored" as "1". */
#pragma once

#include <stdatomic.h>

#include "controller/db/db.h"

/*
 * Copies the database as it is at one instant, while it is in use, into an SQLite file in the state
 * `folder`. Returns the descriptor of that file, which has no name, or -1. It gives up once
 * `stopping` is set.
 */
int db_back_up(struct db *db, const char *folder, atomic_bool *stopping, struct error *error);

/*
 * Installs a copy in the empty PostgreSQL database at `url`; or if that is NULL, in the folder,
 * which must have no database. The caller has claimed the folder.
 */
bool db_restore(const char *folder, const char *url, const char *file, struct error *error);

/* Whether the database is such a copy, which it then no longer counts as. */
bool db_take_restored(struct transaction *transaction);
