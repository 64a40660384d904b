#include "controller/auth/audit.h"

#include "common/base/log.h"
#include "common/base/timestamp.h"

/* The database's log is written in order, so flushing the change flushes this too. */
int64_t audit_open(struct fleet *fleet, const struct audit_record *record, struct error *error)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_KILL);
    int64_t id = db_open_record(transaction, record, clock_wall());
    return db_finish(transaction, error) ? id : 0;
}

static void finish(struct transaction *transaction)
{
    struct error error;
    if (!db_finish(transaction, &error))
        log_recurring("a record of the audit log is left without its outcome: %s", error.message);
}

void audit_close(struct fleet *fleet, int64_t id, enum role role, unsigned outcome,
                 const char *detail)
{
    bool refused = outcome >= 400;
    struct transaction *transaction =
        db_write(fleet->db, refused ? SURVIVES_KILL : SURVIVES_POWER_CUT);
    db_close_record(transaction, id, outcome, detail, refused ? "refused" : role_name(role),
                    AUDIT_KEPT);
    finish(transaction);
}

void audit_withdraw(struct fleet *fleet, int64_t id)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_KILL);
    db_delete_record(transaction, id);
    finish(transaction);
}

static json_t *describe(const struct audit_row *row)
{
    // clang-format off
    return json_pack("{sI ss ss ss ss ss so? ss?}",
        "id", (json_int_t)row->id,
        "time", timestamp_format(row->time).text,
        "token", row->record.token,
        "client", row->record.client,
        "action", row->record.action,
        "target", row->record.target,
        "outcome", row->outcome.is_set ? json_integer(row->outcome.value) : NULL,
        "detail", row->detail);
    // clang-format on
}

json_t *audit_list(struct fleet *fleet, struct page page, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    struct audit_rows rows = db_records(transaction, page);
    json_t *records = json_array();
    for (size_t i = 0; i < rows.count; i++)
        json_array_append_new(records, describe(&rows.items[i]));
    rows_free(rows.items);
    return fleet_finish_read(transaction, records, fault);
}
