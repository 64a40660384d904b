#include "controller/core/fleet.h"

#include "common/base/clock.h"
#include "controller/core/waiter.h"
#include "controller/db/leader.h"
#include "controller/db/purges.h"

void fleet_note_last_purge(struct fleet *fleet, int64_t number)
{
    pthread_mutex_lock(&fleet->lock);
    if (number != fleet->last_purge)
        waiters_wake(&fleet->purge_waiters);
    fleet->last_purge = number;
    pthread_mutex_unlock(&fleet->lock);
}

bool fleet_is_active(const struct fleet *fleet)
{
    int64_t epoch = fleet->tenure.epoch;
    return !fleet->election ||
           (!db_is_fenced(fleet->db, epoch) && election_holds(fleet->election, epoch));
}

bool fleet_require_active(const struct fleet *fleet, struct fault *fault)
{
    if (fleet_is_active(fleet))
        return true;
    struct election_state state = election_state(fleet->election);
    if (state.active.text[0])
        return REFUSE(fault, FAULT_STANDBY, "this controller stands by; the active one is %s",
                      state.active.text);
    return REFUSE(fault, FAULT_STANDBY, "this controller stands by, and %s",
                  state.reaches_database ? "none is active at the moment"
                                         : "cannot reach its database");
}

/* In the writer's turn, so the next change to be counted is this one. */
void fleet_touch(struct fleet *fleet, enum touch_kind kind, const char *name)
{
    pthread_mutex_lock(&fleet->lock);
    touches_add(&fleet->touches, fleet->changes + 1, kind, name);
    pthread_mutex_unlock(&fleet->lock);
}

/* A commit that fails is counted too, since the database may have taken it all the same. */
bool fleet_publish_touched(struct fleet *fleet, struct transaction *transaction,
                           struct error *error)
{
    int64_t last_purge = db_last_purge(transaction);
    bool committed = db_commit(transaction, error);
    if (committed)
        fleet_note_last_purge(fleet, last_purge);
    pthread_mutex_lock(&fleet->lock);
    fleet->changes++;
    waiters_wake(&fleet->state_waiters);
    pthread_mutex_unlock(&fleet->lock);
    db_end(transaction);
    return committed;
}

bool fleet_publish(struct fleet *fleet, struct transaction *transaction, struct error *error)
{
    fleet_touch(fleet, TOUCH_FLEET, "");
    return fleet_publish_touched(fleet, transaction, error);
}

bool fleet_publish_member(struct fleet *fleet, struct transaction *transaction, const char *name,
                          struct error *error)
{
    fleet_touch(fleet, TOUCH_MEMBER, name);
    return fleet_publish_touched(fleet, transaction, error);
}

bool fleet_publish_site(struct fleet *fleet, struct transaction *transaction, const char *name,
                        struct error *error)
{
    fleet_touch(fleet, TOUCH_SITE, name);
    return fleet_publish_touched(fleet, transaction, error);
}

bool fleet_abandon(struct transaction *transaction, struct fault *fault)
{
    if (!db_check(transaction, &fault->error))
        fault->kind = FAULT_INTERNAL;
    db_end(transaction);
    return false;
}

json_t *fleet_finish_read(struct transaction *transaction, json_t *result, struct fault *fault)
{
    if (db_finish(transaction, &fault->error))
        return result;
    fault->kind = FAULT_INTERNAL;
    json_decref(result);
    return NULL;
}

bool fleet_wait(struct fleet *fleet, pthread_cond_t *condition, int64_t deadline)
{
    if (fleet->stopping || clock_steady() >= deadline)
        return false;
    struct timespec until = {.tv_sec = deadline / SECOND, .tv_nsec = deadline % SECOND * 1000};
    pthread_cond_timedwait(condition, &fleet->lock, &until);
    return true;
}

void fleet_announce(struct fleet *fleet, bool *queued)
{
    pthread_mutex_lock(&fleet->lock);
    *queued = true;
    pthread_cond_broadcast(&fleet->work);
    pthread_mutex_unlock(&fleet->lock);
}

void fleet_await(struct fleet *fleet, bool *queued, int64_t deadline)
{
    pthread_mutex_lock(&fleet->lock);
    while (!*queued && fleet_wait(fleet, &fleet->work, deadline))
        continue;
    *queued = false;
    pthread_mutex_unlock(&fleet->lock);
}

bool fleet_sleep(struct fleet *fleet, int64_t time)
{
    int64_t deadline = clock_steady() + time;
    pthread_mutex_lock(&fleet->lock);
    while (fleet_wait(fleet, &fleet->work, deadline))
        continue;
    pthread_mutex_unlock(&fleet->lock);
    return !fleet->stopping;
}
