/* The SQLite engine: one connection, its statements and its transactions. */
#pragma once

#include <sqlite3.h>

#include "common/base/table.h"
#include "controller/db/db.h"
#include "controller/db/engine.h"
#include "controller/db/query.h"

struct lite {
    struct transaction transaction;
    sqlite3 *database;
    struct table statements; /* prepared, by the address of their SQL */
    int64_t next_shedding;   /* steady */
    bool is_reader;
    bool skips_sync; /* as it was last told */
};

/* Its `connections` are an array of DB_CONNECTIONS. Only the first writes or checkpoints. */
extern const struct engine lite_engine;

/* `connection` is zeroed, and `mode` is SQLite's. Call lite_disconnect either way. */
bool lite_connect(struct lite *connection, const char *path, int mode, struct error *error);
void lite_disconnect(struct lite *connection);
