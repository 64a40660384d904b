/* The schema in PostgreSQL, as the steps that lead to it. It is the first of the search_path. */
#pragma once

#include "controller/db/db.h"
#include "controller/db/engine.h"
#include "controller/db/query.h"

/* The SQLSTATE with which require_epoch() fails. */
#define PG_FENCED "SG001"

enum schema_state {
    SCHEMA_UNUSABLE, /* foreign or newer, or the transaction has failed */
    SCHEMA_EMPTY,
    SCHEMA_OLDER,
    SCHEMA_CURRENT
};

/* Reads only. The error is set for SCHEMA_UNUSABLE. */
enum schema_state schema_inspect(struct transaction *transaction, struct error *error);

/* Takes the steps that it has not had. The caller has inspected it under the writers' lock. */
void schema_apply(struct transaction *transaction);
