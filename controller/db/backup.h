/* Copies of the database, and putting one back. A copy has the named value "restored" as "1". */
#pragma once

#include <stdatomic.h>

#include "controller/db/db.h"

/*
 * Copies the database in `folder` as it is at one instant, while it is in use. Returns the
 * descriptor of a file without a name, or -1. It gives up once `stopping` is set.
 */
int db_back_up(const char *folder, atomic_bool *stopping, struct error *error);

/* Installs a copy in a folder that the caller has claimed, and that has no database. */
bool db_restore(const char *folder, const char *file, struct error *error);

/* Whether the database is such a copy, which it then no longer counts as. */
bool db_take_restored(struct transaction *transaction);
