#include "controller/auth/audit.h"

#include "common/base/log.h"
#include "controller/core/fields.h"
#include "controller/core/timestamp.h"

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

json_t *audit_list(struct fleet *fleet, struct page page, struct fault *fault)
{
    struct transaction *transaction = db_read(fleet->db);
    json_t *records = fleet_finish_read(transaction, db_records(transaction, page), fault);
    for (size_t i = 0; i < json_array_size(records); i++) {
        json_t *record = json_array_get(records, i);
        json_object_set_new(record, "time",
                            json_string(timestamp_format(field_integer(record, "time")).text));
    }
    return records;
}
