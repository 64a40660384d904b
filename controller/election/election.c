#include "controller/election/election.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/log.h"
#include "common/base/memory.h"
#include "controller/db/leader.h"
#include "controller/election/candidacy.h"

/*
 * A successor waits for this, and a purge of a `strong` site may then wait 10.2 s for a surrogate
 * that is away. Together they stay within 15 s.
 */
#define LEASE (4 * SECOND)
#define OWN_LEASE (LEASE - LEASE / 50) /* A standby's clock may run a little faster. */

#define RENEWAL_INTERVAL (500 * MILLISECOND)
#define WATCH_INTERVAL (200 * MILLISECOND)
#define ANNOUNCEMENT_INTERVAL SECOND
#define WAIT_FOR_RENEWAL (2 * SECOND)
#define COMPLAINT_INTERVAL (10 * SECOND)
#define ABSTENTION (2 * SECOND)

struct election {
    struct db *db;
    struct candidate candidate;
    pthread_t thread;

    /* The thread's own. */
    struct leader_session *session;
    int64_t unknown_commits; /* before this epoch */
    int64_t seen_epoch;
    int64_t seen_renewals;
    int64_t seen_since; /* steady, as are the next two */
    int64_t next_complaint;
    int64_t next_announcement;

    pthread_mutex_t lock; /* guards the rest; nothing is taken under it */
    pthread_cond_t changed;
    struct election_state state;
    int64_t lease_end;       /* by clock_since_boot */
    int64_t waits_until;     /* steady: for a late renewal; 0 until a caller finds it late */
    int64_t abstains_until;  /* steady */
    int64_t abandoned_epoch; /* to be resigned */
    bool stopping;
};

/* With the lock held. False once the steady clock has reached the deadline. */
static bool wait_until(struct election *election, int64_t deadline)
{
    if (election->stopping || clock_steady() >= deadline)
        return false;
    struct timespec until = {.tv_sec = deadline / SECOND, .tv_nsec = deadline % SECOND * 1000};
    pthread_cond_timedwait(&election->changed, &election->lock, &until);
    return true;
}

struct election_state election_state(struct election *election)
{
    pthread_mutex_lock(&election->lock);
    struct election_state state = election->state;
    pthread_mutex_unlock(&election->lock);
    return state;
}

bool election_holds(struct election *election, int64_t epoch)
{
    pthread_mutex_lock(&election->lock);
    bool holds = false;
    while (epoch && epoch == election->state.tenure.epoch) {
        holds = clock_since_boot() < election->lease_end;
        if (!holds && !election->waits_until)
            election->waits_until = clock_steady() + WAIT_FOR_RENEWAL;
        if (holds || !wait_until(election, election->waits_until))
            break;
    }
    pthread_mutex_unlock(&election->lock);
    return holds;
}

void election_abstain(struct election *election, int64_t epoch)
{
    pthread_mutex_lock(&election->lock);
    if (epoch == election->state.tenure.epoch) {
        election->state.tenure = (struct tenure){0};
        election->abandoned_epoch = epoch;
        election->abstains_until = clock_steady() + ABSTENTION;
    }
    pthread_mutex_unlock(&election->lock);
}

/* ---- The thread ---- */

static void note_contact(struct election *election, const struct error *failure)
{
    pthread_mutex_lock(&election->lock);
    bool had_contact = election->state.reaches_database;
    election->state.reaches_database = !failure;
    if (failure)
        election->state.active.text[0] = '\0';
    pthread_mutex_unlock(&election->lock);
    if (!failure && !had_contact)
        log_info("in touch with the database again");
    if (!failure || (!had_contact && clock_steady() < election->next_complaint))
        return;
    log_warning("cannot use the database, and will keep trying: %s", failure->message);
    election->next_complaint = clock_steady() + COMPLAINT_INTERVAL;
}

/* The lease counts from the asking, so it ends here before it does for any standby. */
static void extend_lease(struct election *election, const struct tenure *new_tenure, int64_t asked)
{
    pthread_mutex_lock(&election->lock);
    if (new_tenure)
        election->state.tenure = *new_tenure;
    election->lease_end = asked + OWN_LEASE;
    election->waits_until = 0;
    pthread_cond_broadcast(&election->changed);
    pthread_mutex_unlock(&election->lock);
}

static void step_down(struct election *election, const char *cause)
{
    pthread_mutex_lock(&election->lock);
    election->state.tenure = (struct tenure){0};
    pthread_cond_broadcast(&election->changed);
    pthread_mutex_unlock(&election->lock);
    log_warning("no longer the active controller: %s", cause);
}

/*
 * After a commit of unknown outcome, what is in memory may differ from the database. A fenced fleet
 * answers nothing more, though renewals may go on: its transaction may have met a former primary.
 */
static void defend(struct election *election, int64_t epoch)
{
    if (db_unknown_commits(election->db) != election->unknown_commits) {
        step_down(election, "the database did not say whether a change was committed");
        return;
    }
    struct error error;
    int64_t asked = clock_since_boot();
    enum leader_outcome outcome = db_leader_renew(election->session, epoch, &error);
    note_contact(election, outcome == LEADER_UNKNOWN ? &error : NULL);
    if (outcome == LEADER_HELD && db_is_fenced(election->db, epoch))
        step_down(election, "a server of the database has refused its epoch");
    else if (outcome == LEADER_HELD)
        extend_lease(election, NULL, asked);
    else if (outcome == LEADER_LOST)
        step_down(election, "another has taken over, or the database has crashed or failed over");
    else if (clock_since_boot() >= election->lease_end) /* which only this thread writes */
        step_down(election, "its lease has run out");
}

/* Whether the row's holder can be relied on to have stopped. */
static bool is_open(struct election *election, const struct leader_row *row)
{
    if (row->epoch != election->seen_epoch || row->renewals != election->seen_renewals) {
        election->seen_epoch = row->epoch;
        election->seen_renewals = row->renewals;
        election->seen_since = clock_steady();
    }
    return !row->seat || strcmp(row->seat, election->candidate.seat) == 0 ||
           clock_steady() - election->seen_since >= LEASE;
}

static void note_active(struct election *election, const char *url)
{
    struct server_url active;
    if (!url || !server_url_parse(url, &active, &(struct error){""}))
        active = (struct server_url){0};
    pthread_mutex_lock(&election->lock);
    bool is_news = url && strcmp(active.text, election->state.active.text) != 0;
    election->state.active = active;
    pthread_mutex_unlock(&election->lock);
    if (is_news)
        log_info("standing by for the active controller at %s", active.text);
}

static bool take_over(struct election *election, const struct leader_row *seen, struct error *error)
{
    election->unknown_commits = db_unknown_commits(election->db);
    int64_t asked = clock_since_boot();
    struct leader_row *row = db_leader_take(election->session, seen, &election->candidate, error);
    if (!row)
        return !error->message[0];
    struct tenure tenure = {row->epoch, .is_shared = row->is_shared};
    if (strcmp(row->founder, election->candidate.id) != 0)
        snprintf(tenure.own_id, sizeof tenure.own_id, "%s", election->candidate.id);
    rows_free(row);
    extend_lease(election, &tenure, asked);
    return true;
}

static bool watch(struct election *election, bool may_stand, struct error *error)
{
    struct leader_row *row = db_leader_read(election->session, error);
    if (!row)
        return false;
    bool is_free = is_open(election, row);
    note_active(election, is_free ? NULL : row->url);
    bool worked = !is_free || !may_stand || take_over(election, row, error);
    rows_free(row);
    return worked;
}

static void announce(struct election *election)
{
    if (clock_steady() < election->next_announcement || !election_state(election).reaches_database)
        return;
    db_announce_candidate(election->session, &election->candidate);
    election->next_announcement = clock_steady() + ANNOUNCEMENT_INTERVAL;
}

static void take_turn(struct election *election)
{
    pthread_mutex_lock(&election->lock);
    int64_t epoch = election->state.tenure.epoch;
    int64_t abandoned = election->abandoned_epoch;
    bool may_stand = clock_steady() >= election->abstains_until;
    election->abandoned_epoch = 0;
    pthread_mutex_unlock(&election->lock);
    if (abandoned)
        db_leader_resign(election->session, abandoned);
    if (epoch)
        defend(election, epoch);
    struct error error;
    if (!election_state(election).tenure.epoch)
        note_contact(election, watch(election, may_stand, &error) ? NULL : &error);
    announce(election);
}

static bool await_turn(struct election *election)
{
    pthread_mutex_lock(&election->lock);
    int64_t next =
        clock_steady() + (election->state.tenure.epoch ? RENEWAL_INTERVAL : WATCH_INTERVAL);
    while (wait_until(election, next))
        continue;
    bool goes_on = !election->stopping;
    pthread_mutex_unlock(&election->lock);
    return goes_on;
}

static void *election_main(void *election)
{
    while (await_turn(election))
        take_turn(election);
    return NULL;
}

/* ---- Starting and stopping ---- */

static void release(struct election *election)
{
    if (election->state.reaches_database && election->state.tenure.epoch)
        db_leader_resign(election->session, election->state.tenure.epoch);
    if (election->state.reaches_database)
        db_withdraw_candidate(election->session, &election->candidate);
    db_leader_disconnect(election->session);
    candidacy_free(&election->candidate);
    pthread_cond_destroy(&election->changed);
    pthread_mutex_destroy(&election->lock);
    free(election);
}

struct election *election_start(struct db *db, const char *state_dir, const char *url,
                                struct error *error)
{
    struct candidate candidate;
    if (!candidacy_read(&candidate, state_dir, url, error))
        return NULL;
    struct election *election = memory_allocate(sizeof *election);
    *election =
        (struct election){db, candidate, .session = db_leader_connect(db), .seen_epoch = -1};
    pthread_mutex_init(&election->lock, NULL);
    pthread_condattr_t steady;
    pthread_condattr_init(&steady);
    pthread_condattr_setclock(&steady, CLOCK_MONOTONIC);
    pthread_cond_init(&election->changed, &steady);
    pthread_condattr_destroy(&steady);

    if (watch(election, true, error)) {
        election->state.reaches_database = true;
        announce(election);
        int cause = pthread_create(&election->thread, NULL, election_main, election);
        if (cause == 0)
            return election;
        error_set(error, "cannot start a thread: %s", strerror(cause));
    }
    release(election);
    return NULL;
}

void election_stop(struct election *election)
{
    pthread_mutex_lock(&election->lock);
    election->stopping = true;
    pthread_cond_broadcast(&election->changed);
    pthread_mutex_unlock(&election->lock);
    db_leader_hurry(election->session);
    pthread_join(election->thread, NULL);
    release(election);
}
