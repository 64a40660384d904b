/* The stored audit log. */
#pragma once

#include "controller/db/db.h"
#include "controller/db/page.h"
#include "controller/db/rows.h"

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

struct audit_row {
    int64_t id;
    int64_t time;
    struct audit_record record;
    struct optional_integer outcome;
    const char *detail; /* or NULL */
};

struct audit_rows {
    struct audit_row *items;
    size_t count;
};

/* The newest first. */
struct audit_rows db_records(struct transaction *transaction, struct page page);
