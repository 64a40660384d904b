/*
 * Copies all rows between the engines, by the tables and columns that the SQLite side has. Both
 * have the current schema and are in a transaction. The target's own rows are deleted.
 *
 * Both connections must be closed afterwards, since the statements that they keep are gone.
 */
#pragma once

#include <stdatomic.h>

#include "controller/db/sqlite/lite.h"

/* A failure is left in the transaction that had it. */
void copy_to_postgres(struct lite *from, struct transaction *to);
void copy_to_sqlite(struct transaction *from, struct lite *to, const atomic_bool *stopping);
