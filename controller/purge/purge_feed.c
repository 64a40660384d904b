#include "controller/purge/purge_feed.h"

#include "controller/core/fields.h"
#include "controller/db/purges.h"
#include "controller/purge/purges.h"

/* Short, since the lease counts from the poll's beginning. */
#define LONGEST_WAIT (2 * SECOND)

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
    json_t *reader = db_purge_reader(transaction, feeding->holder.key_id);
    feeding->acknowledged = field_integer(reader, "acknowledged");
    feeding->epoch = field_integer(reader, "terms");
    bool is_member = reader != NULL;
    json_decref(reader);
    return is_member || REFUSE(fault, FAULT_GONE, "surrogate \"%s\" was removed from the fleet",
                               feeding->holder.name);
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

static int64_t last_number_in(const json_t *orders, int64_t otherwise)
{
    size_t count = json_array_size(orders);
    return count ? field_integer(json_array_get(orders, count - 1), "number") : otherwise;
}

/* Purges all that the surrogate holds, and so stands for the whole log. */
static json_t *order_everything(struct transaction *transaction, int64_t last)
{
    json_t *orders = db_purge_orders(transaction, last - 1);
    json_t *everything = json_pack("[{sI ss ss}]", "number", (json_int_t)last, "stamp",
                                   field_text(json_array_get(orders, 0), "stamp"), "force", "hard");
    json_decref(orders);
    return everything;
}

/* One whose place was undone must get to the end at once, or its number would run backwards. */
static json_t *read_orders(const struct feeding *feeding, struct transaction *transaction,
                           int64_t last)
{
    if (feeding->place == PLACE_KNOWN)
        return db_purge_orders(transaction, feeding->number);
    json_t *orders =
        feeding->place == PLACE_UNDONE ? db_purge_orders(transaction, feeding->acknowledged) : NULL;
    if (last_number_in(orders, -1) == last)
        return orders;
    json_decref(orders);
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
    json_t *orders = read_orders(feeding, transaction, last);
    int64_t reached = last_number_in(orders, feeding->number);
    leases_note_sent(feeding->fleet, feeding->holder, reached);
    json_int_t lease = has_lease && reached == last ? LEASE_TIME / MILLISECOND : 0;
    return fleet_finish_read(transaction, json_pack("{so sI}", "purges", orders, "lease_ms", lease),
                             fault);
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
