#include "controller/purge/purge_feed.h"

#include "common/base/json_fields.h"
#include "common/base/units.h"
#include "controller/db/purges.h"
#include "controller/purge/purges.h"

/* Short, since the lease counts from the poll's beginning. */
#define LONGEST_WAIT (2 * SECOND)

enum {
    ORDERS_A_REPLY = 1000,
    BYTES_A_REPLY = 4 * MIB
};

/* Where a surrogate stands in the log. */
enum place {
    PLACE_KNOWN,
    PLACE_UNDONE, /* at a purge that a restore has taken out of the log */
    PLACE_NONE,   /* it is new, or was away for longer than the log reaches */
};

struct feeding {
    struct fleet *fleet;
    struct lease_holder holder;
    int64_t number;
    enum place place;
    int64_t acknowledged; /* as the database had it */
    int64_t epoch;
};

static bool read_reader(struct feeding *feeding, struct transaction *transaction,
                        struct fault *fault)
{
    struct reader_row *reader = db_purge_reader(transaction, feeding->holder.key_id);
    if (!reader)
        return REFUSE(fault, FAULT_GONE, "surrogate \"%s\" was removed from the fleet",
                      feeding->holder.name);
    feeding->acknowledged = reader->acknowledged;
    feeding->epoch = reader->epoch;
    rows_free(reader);
    return true;
}

/* No log grows by a purge a microsecond. A number beyond that is not one to go on from. */
static bool find_place(struct feeding *feeding, const char *stamp, struct fault *fault)
{
    struct transaction *transaction = db_read(feeding->fleet->db);
    if (!read_reader(feeding, transaction, fault))
        return fleet_abandon(transaction, fault);
    int64_t number = feeding->number;
    if (db_has_purge(transaction, number, stamp))
        feeding->place = PLACE_KNOWN;
    else if (*stamp && number > feeding->acknowledged && number < clock_wall() &&
             feeding->acknowledged >= db_first_purge(transaction))
        feeding->place = PLACE_UNDONE;
    else
        feeding->place = PLACE_NONE;
    return db_finish(transaction, &fault->error);
}

/* A copy of the state folder that was put back bears no sign of it but this surrogate. */
static bool skip_past(const struct feeding *feeding, struct error *error)
{
    struct transaction *transaction = db_write(feeding->fleet->db, SURVIVES_POWER_CUT);
    if (!purges_have_restore_above(transaction, feeding->number))
        purges_add_for_restore(transaction, feeding->number);
    return purges_publish(feeding->fleet, transaction, error);
}

static bool acknowledge(const struct feeding *feeding, int64_t epoch, struct error *error)
{
    if (feeding->number > feeding->acknowledged || epoch != feeding->epoch) {
        struct transaction *transaction = db_write(feeding->fleet->db, SURVIVES_KILL);
        db_acknowledge_purges(transaction, feeding->holder.key_id, feeding->number, epoch);
        if (!db_finish(transaction, error))
            return false;
    }
    leases_note_acknowledged(feeding->fleet, feeding->holder, feeding->number);
    return true;
}

static void await_news(const struct feeding *feeding)
{
    struct fleet *fleet = feeding->fleet;
    int64_t deadline = clock_steady() + LONGEST_WAIT;
    pthread_mutex_lock(&fleet->lock);
    while (fleet->last_purge <= feeding->number && fleet_wait(fleet, &fleet->purged, deadline))
        continue;
    pthread_mutex_unlock(&fleet->lock);
}

/* The orders of one reply. */
struct orders {
    json_t *list;
    int64_t reached; /* the number that the surrogate has got to with them */
};

/* As many as fit in one reply. */
static struct orders orders_after(struct transaction *transaction, int64_t number)
{
    struct orders orders = {json_array(), number};
    size_t bytes = 0;
    struct order_row *row;
    while (json_array_size(orders.list) < ORDERS_A_REPLY && bytes < BYTES_A_REPLY &&
           (row = db_next_order(transaction, orders.reached))) {
        json_object_update_new(row->orders,
                               json_pack("{sI ss ss?}", "number", (json_int_t)row->number, "stamp",
                                         row->stamp, "site", row->site));
        json_array_append(orders.list, row->orders);
        bytes += json_dumpb(row->orders, NULL, 0, JSON_COMPACT);
        orders.reached = row->number;
        rows_free(row);
    }
    return orders;
}

/* Purges all that the surrogate holds, and so stands for the whole log. */
static struct orders order_everything(struct transaction *transaction, int64_t last)
{
    struct order_row *row = db_next_order(transaction, last - 1);
    json_t *list = json_pack("[{sI ss ss}]", "number", (json_int_t)last, "stamp",
                             row ? row->stamp : "", "force", "hard");
    rows_free(row);
    return (struct orders){list, last};
}

/* One whose place was undone must get to the end at once, or its number would run backwards. */
static struct orders read_orders(const struct feeding *feeding, struct transaction *transaction,
                                 int64_t last)
{
    if (feeding->place == PLACE_KNOWN)
        return orders_after(transaction, feeding->number);
    if (feeding->place == PLACE_UNDONE) {
        struct orders orders = orders_after(transaction, feeding->acknowledged);
        if (json_array_size(orders.list) > 0 && orders.reached == last)
            return orders;
        json_decref(orders.list);
    }
    return order_everything(transaction, last);
}

static json_t *reply(struct feeding *feeding, bool has_lease, struct fault *fault)
{
    struct transaction *transaction = db_read(feeding->fleet->db);
    if (!read_reader(feeding, transaction, fault)) {
        fleet_abandon(transaction, fault);
        return NULL;
    }
    int64_t last = db_last_purge(transaction);
    struct orders orders = read_orders(feeding, transaction, last);
    leases_note_sent(feeding->fleet, feeding->holder, orders.reached);
    json_int_t lease = has_lease && orders.reached == last ? LEASE_TIME / MILLISECOND : 0;
    return fleet_finish_read(transaction,
                             json_pack("{so sI}", "purges", orders.list, "lease_ms", lease), fault);
}

/* The lease is noted before the log is read, so a purge is either in the reply or waits for it. */
json_t *purge_feed_wait(struct fleet *fleet, struct lease_holder holder, const json_t *poll,
                        struct fault *fault)
{
    struct feeding feeding = {fleet, holder, .number = field_integer(poll, "number")};
    if (!find_place(&feeding, field_text(poll, "stamp"), fault))
        return NULL;
    bool is_known = feeding.place == PLACE_KNOWN;
    bool has_lease = leases_grant(fleet, holder, is_known ? feeding.number : 0);
    if (is_known && field_is_true(poll, "saved") &&
        !acknowledge(&feeding, field_integer(poll, "terms"), &fault->error))
        return NULL;
    if (feeding.place == PLACE_UNDONE && !skip_past(&feeding, &fault->error))
        return NULL;
    if (is_known && has_lease && field_is_true(poll, "wait"))
        await_news(&feeding);
    if (!fleet->stopping)
        return reply(&feeding, has_lease, fault);
    fault_set(fault, FAULT_UNAVAILABLE, "the controller is stopping");
    return NULL;
}
