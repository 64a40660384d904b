#include "controller/purge/purge_feed.h"

#include <stdlib.h>

#include "common/base/json_fields.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "controller/db/purges.h"
#include "controller/members/known.h"
#include "controller/purge/feed_memory.h"
#include "controller/purge/leases.h"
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

enum step {
    STEP_ARRIVING,
    STEP_ACKNOWLEDGING,
    STEP_AWAITING_NEWS
};

/* One poll, over its runs. */
struct feeding {
    struct fleet *fleet;
    struct lease_holder holder;
    const char *credential; /* its digest */
    int64_t number;
    enum place place;
    int64_t acknowledged; /* as the database had it */
    int64_t epoch;
    int64_t saved_epoch; /* as the poll gives it */
    bool has_lease;
    int64_t noted; /* steady: after the lease was */
    enum step step;
    struct queued_write write;
    int64_t deadline; /* steady */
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

/* As read_reader, from memory. False if it takes a query to tell. */
static bool recall_reader(struct feeding *feeding)
{
    struct known_surrogate known;
    if (!known_find(feeding->fleet, feeding->credential, &known))
        return false;
    feeding->acknowledged = known.acknowledged;
    feeding->epoch = known.epoch;
    return true;
}

/* No log grows by a purge a microsecond. A number beyond that is not one to go on from. */
static bool find_place(struct feeding *feeding, const char *stamp, struct fault *fault)
{
    if (feed_memory_is_last(feeding->fleet, feeding->number, stamp) && recall_reader(feeding)) {
        feeding->place = PLACE_KNOWN;
        return true;
    }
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
    if (feeding->place == PLACE_KNOWN)
        feed_memory_note_stamp(feeding->fleet, number, stamp);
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

static struct feeding *feeding_of(struct queued_write *write)
{
    return CONTAINER_OF(write, struct feeding, write);
}

static void write_acknowledgement(struct fleet *fleet, struct transaction *transaction,
                                  struct queued_write *write)
{
    (void)fleet;
    const struct feeding *feeding = feeding_of(write);
    db_acknowledge_purges(transaction, feeding->holder.key_id, feeding->number,
                          feeding->saved_epoch);
}

/* A commit that fails may have happened all the same. */
static bool commit_acknowledgements(struct fleet *fleet, struct transaction *transaction,
                                    const struct list *writes, struct error *error)
{
    bool is_committed = db_commit(transaction, error);
    list_each (link, writes) {
        const struct feeding *feeding = CONTAINER_OF(link, struct feeding, write.link);
        if (is_committed)
            known_acknowledge(fleet, feeding->credential, feeding->number, feeding->saved_epoch);
        else
            known_remove(fleet, feeding->credential);
    }
    db_end(transaction);
    return is_committed;
}

const struct write_kind purge_feed_writes = {write_acknowledgement, commit_acknowledgements,
                                             .spacing = 20, .is_urgent = true};

/* False with the waiter parked, or the error set. */
static bool acknowledge(struct feeding *feeding, struct waiter *waiter, struct error *error)
{
    struct write_queue *queue = feeding->fleet->acknowledgements;
    if (feeding->number > feeding->acknowledged || feeding->saved_epoch != feeding->epoch) {
        if (!feeding->write.waiter)
            write_queue_add(queue, &feeding->write, waiter);
        if (!write_queue_await(queue, &feeding->write))
            return false;
        if (!feeding->write.is_committed)
            return FAIL(error, "%s", feeding->write.error.message);
    }
    leases_note_acknowledged(feeding->fleet, feeding->holder, feeding->number);
    return true;
}

/* False with the waiter parked. */
static bool await_news(const struct feeding *feeding, struct waiter *waiter)
{
    struct fleet *fleet = feeding->fleet;
    pthread_mutex_lock(&fleet->lock);
    bool waits = fleet->last_purge <= feeding->number && clock_steady() < feeding->deadline &&
                 !fleet->stopping && !waiter->is_abandoned;
    list_remove(&fleet->purge_waiters, &waiter->link);
    if (waits) {
        list_append(&fleet->purge_waiters, &waiter->link);
        waiter_park(waiter, feeding->deadline);
    }
    pthread_mutex_unlock(&fleet->lock);
    return !waits;
}

/* The orders of one reply. */
struct orders {
    json_t *list;
    int64_t reached; /* the number that the surrogate has got to with them */
};

/* As many as fit in one reply. */
static struct orders orders_after(struct transaction *transaction, int64_t number, int64_t last)
{
    struct orders orders = {json_array(), number};
    size_t bytes = 0;
    struct order_row *row;
    while (orders.reached < last && json_array_size(orders.list) < ORDERS_A_REPLY &&
           bytes < BYTES_A_REPLY && (row = db_next_order(transaction, orders.reached))) {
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
        return orders_after(transaction, feeding->number, last);
    if (feeding->place == PLACE_UNDONE) {
        struct orders orders = orders_after(transaction, feeding->acknowledged, last);
        if (json_array_size(orders.list) > 0 && orders.reached == last)
            return orders;
        json_decref(orders.list);
    }
    return order_everything(transaction, last);
}

static json_t *deliver(const struct feeding *feeding, struct orders orders, int64_t last)
{
    leases_note_sent(feeding->fleet, feeding->holder, orders.reached);
    json_int_t lease = feeding->has_lease && orders.reached == last ? LEASE_TIME / MILLISECOND : 0;
    return json_pack("{so sI}", "purges", orders.list, "lease_ms", lease);
}

/* One that is enrolled after a read has begun was so in what the read sees. */
static json_t *read_and_reply(struct feeding *feeding, struct fault *fault)
{
    struct log_reading reading = {clock_steady(), .after = feeding->number};
    struct transaction *transaction = db_read(feeding->fleet->db);
    reading.last = db_last_purge(transaction);
    if (!recall_reader(feeding) && !read_reader(feeding, transaction, fault)) {
        fleet_abandon(transaction, fault);
        return NULL;
    }
    struct orders orders = read_orders(feeding, transaction, reading.last);
    json_t *reply = fleet_finish_read(transaction, deliver(feeding, orders, reading.last), fault);
    if (reply && feeding->place == PLACE_KNOWN && orders.reached == reading.last)
        feed_memory_note_reading(feeding->fleet, reading, orders.list);
    return reply;
}

/* Any read that began after this poll's lease was noted is as good as one of its own. */
static json_t *reply(struct feeding *feeding, struct fault *fault)
{
    struct orders orders = {0};
    if (feeding->place == PLACE_KNOWN)
        orders.list =
            feed_memory_orders(feeding->fleet, feeding->number, feeding->noted, &orders.reached);
    if (orders.list && recall_reader(feeding))
        return deliver(feeding, orders, orders.reached);
    json_decref(orders.list);
    return read_and_reply(feeding, fault);
}

/* The lease is noted before the log is read, so a purge is either in the reply or waits for it. */
static bool arrive(struct feeding *feeding, const json_t *poll, struct fault *fault)
{
    if (!find_place(feeding, field_text(poll, "stamp"), fault))
        return false;
    feeding->has_lease = leases_grant(feeding->fleet, feeding->holder,
                                      feeding->place == PLACE_KNOWN ? feeding->number : 0);
    feeding->noted = clock_steady();
    feeding->step = STEP_ACKNOWLEDGING;
    return feeding->place != PLACE_UNDONE || skip_past(feeding, &fault->error);
}

/* True once it is time to reply. */
static bool advance(struct feeding *feeding, const json_t *poll, struct waiter *waiter,
                    struct fault *fault)
{
    if (feeding->step == STEP_ARRIVING && !arrive(feeding, poll, fault))
        return false;
    bool is_known = feeding->place == PLACE_KNOWN;
    if (feeding->step == STEP_ACKNOWLEDGING) {
        if (is_known && field_is_true(poll, "saved") &&
            !acknowledge(feeding, waiter, &fault->error))
            return false;
        feeding->step = STEP_AWAITING_NEWS;
        feeding->deadline = clock_steady() + LONGEST_WAIT;
    }
    if (is_known && feeding->has_lease && field_is_true(poll, "wait") &&
        !await_news(feeding, waiter))
        return false;
    return fleet_require_active(feeding->fleet, fault) &&
           (!feeding->fleet->stopping ||
            REFUSE(fault, FAULT_UNAVAILABLE, "the controller is stopping"));
}

json_t *purge_feed_wait(struct fleet *fleet, const struct caller *caller, const json_t *poll,
                        struct waiter *waiter, struct fault *fault)
{
    struct feeding *feeding = waiter->progress;
    if (!feeding) {
        waiter->progress = feeding = memory_allocate(sizeof *feeding);
        *feeding = (struct feeding){fleet,
                                    {caller->surrogate, caller->key_id.text},
                                    caller->digest.text,
                                    .number = field_integer(poll, "number"),
                                    .saved_epoch = field_integer(poll, "terms")};
    }
    json_t *result = advance(feeding, poll, waiter, fault) ? reply(feeding, fault) : NULL;
    if (!waiter->wants_to_park)
        free(feeding);
    return result;
}
