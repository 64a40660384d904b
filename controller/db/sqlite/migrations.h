/* The database's schema, as the steps that lead to it. Private to this folder. */
#pragma once

#include "controller/db/query.h"

/* Reads only. Fails unless the database is whole, is ours, and is not from a later release. */
bool migrations_check(struct transaction *transaction, struct error *error);

/* Takes the steps that the database has not had. */
void migrations_apply(struct transaction *transaction);
