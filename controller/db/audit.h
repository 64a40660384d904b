/* The stored audit log. */
#pragma once

#include <jansson.h>

#include "controller/db/db.h"
#include "controller/db/page.h"

struct audit_record {
    const char *token;
    const char *client;
    const char *action;
    const char *target;
};

/* A record without an outcome. Returns its id. */
int64_t db_open_record(struct transaction *transaction, const struct audit_record *record,
                       int64_t now);

/* Gives it its outcome, and adds it to a pool, of which only the newest `kept` records stay. */
void db_close_record(struct transaction *transaction, int64_t id, unsigned outcome,
                     const char *detail, const char *pool, int64_t kept);
void db_delete_record(struct transaction *transaction, int64_t id);

/*
 * [{"id", "time", "token", "client", "action", "target", "outcome", "detail"}], the newest first.
 * The caller owns it.
 */
json_t *db_records(struct transaction *transaction, struct page page);
