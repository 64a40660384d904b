/* What the files of the agent share. All of it belongs to the agent's loop. */
#pragma once

#include <semaphore.h>

#include "common/base/memory.h"
#include "surrogated/agent/agent.h"
#include "surrogated/agent/health_checks.h"
#include "surrogated/agent/link.h"
#include "surrogated/agent/manifest.h"
#include "surrogated/agent/origins.h"
#include "surrogated/agent/roster.h"
#include "surrogated/agent/saved.h"
#include "surrogated/agent/state_file.h"
#include "surrogated/agent/sweeper.h"
#include "surrogated/routing/load.h"
#include "surrogated/runtime/incidents.h"

struct enrolment {
    struct call call;
    json_t *identity; /* as its file has it */
    json_t *trust;    /* whom that trusts, as the controller is told */
    SSL_CTX *anyone;  /* for fetching the authority that the token names */
    bool asks_by_fingerprint;
    bool is_done;
    struct pki_digest certificate;
    struct error troubles[SERVER_LIST_MAX]; /* by controller */
};

struct renewal {
    struct call fetch;
    int savings;     /* of the identity, under way */
    bool is_unsaved; /* the disk has other authorities than are in use */
    bool has_news;
};

struct controller_probe {
    struct call call;
    struct agent *agent;
    size_t index;
    int64_t epoch; /* of its last answer in this search; else 0 */
};

struct failover {
    struct controller_probe probes[SERVER_LIST_MAX];
    size_t count;    /* 0 with a single controller */
    size_t failures; /* in a row */
    bool is_searching;
};

struct purges {
    struct call poll;
    char stamp[65]; /* of the last one applied, by which the controller knows its own log */
    json_t *unswept;
    int64_t asked;   /* by clock_since_boot */
    bool is_current; /* the last reply had a lease, so the next may be waited for */
    bool is_saving;
    bool is_saved;
};

struct own_purges {
    struct task wake;
    int64_t last_applied; /* these two are of the relay's tickets */
    int64_t last_saved;   /* or being saved */
    bool is_saving;
};

struct outbox {
    struct call call;
    json_t *unsent;
    size_t saved_count; /* of those */
    bool is_saving;
    int64_t last_taken;  /* of the relay's tickets */
    int64_t last_number; /* of the fleet's purges that came of them */
};

struct health {
    struct event *timer;
    struct load_meter meter;
};

struct watched_count {
    int64_t total;
    int64_t shown_until; /* steady */
};

struct problems {
    struct job measuring; /* on the thread for chores, which writes the next two */
    atomic_bool is_measuring;
    _Atomic int64_t disk_room; /* -1 if it is not known */
    struct watched_count write_failures;
    struct watched_count incidents[INCIDENT_COUNT];
    int64_t in_step; /* steady: when it last had a lease, or no controller to get one from */
};

struct accounts {
    struct event *timer;    /* each timely report puts it off */
    json_t *rows;           /* of this start, by site */
    json_t *unacknowledged; /* those of them that no report has delivered as they are */
    void *next_repeat;      /* an iterator of `rows`; NULL for the first */
    size_t repeats_due;
    json_t *earlier;       /* rows of earlier starts */
    int64_t earlier_until; /* steady; 0 before a report has got through */
    bool owes_earlier;
    bool earlier_is_lost; /* since the last report was made */
    json_t *reported;
    int64_t reported_at;
    uint64_t reports;
    bool is_reporting;
    int64_t changes;          /* of rows */
    int64_t reported_changes; /* how many of those the last report had */
    int64_t safe_changes;     /* and how many the controller or the disk was given */
    bool has_file;
    bool is_saving;
};

struct commands {
    struct call call;
    json_t *answers; /* that wait to be sent */
    struct list inquiries;
    struct pool *searcher; /* of the recent requests; NULL until it is needed, and after the stop */
    size_t searches;
};

struct controller_run {
    char text[FLEET_MAX_NAME + 1];
};

struct reports {
    struct call call;
    const char *state;
    bool is_last;
    int64_t begun;
    json_t *demand; /* a batch that is not acknowledged yet */
    int64_t batch;
    size_t since_details; /* reports */
    size_t rtts_sent;     /* 1 more than the peers' last time; 0 if any may not have arrived */
    bool is_polling;      /* for the state and the purges */
    bool is_in_touch;
    struct controller_run run;              /* that answered the last one */
    struct error troubles[SERVER_LIST_MAX]; /* last logged of each controller; empty if none */
};

struct costs_version {
    char text[FLEET_MAX_NAME + 1];
};

struct cost_watch {
    struct call fetch;
    struct event *timer;
    struct costs costs;
    struct costs_version version; /* empty while the costs are not the controller's */
    struct costs_version popularity_version;
    int64_t confirmed; /* steady: when a report last got through */
};

/* The parts of what the controller wants that this surrogate may be unable to get or to use. */
enum refusal {
    REFUSAL_STATE,
    REFUSAL_MANIFEST,
    REFUSAL_ROUTING,
    REFUSAL_CERTIFICATE,
    REFUSAL_COUNT
};

struct desired_state {
    struct call poll;
    struct event *timer;
    struct fleet_state state;
    struct state_file file;
    json_t *next_reply; /* that waits for the purges which came before it */
    bool wants_whole;   /* since changes could not be applied */
    bool has_members;   /* the roster was given those of the state */
    int64_t next_save;  /* steady: the next try after a failure */
    int64_t saved_epoch;
    bool state_is_confirmed;              /* by the controller, since this start */
    struct error refusals[REFUSAL_COUNT]; /* why; empty for a part that is in force */
};

struct manifest_watch {
    struct call fetch;
    json_t *manifest;
    char *text;              /* of that, to which patches apply */
    int64_t confirmed_until; /* steady; 0 until the controller has given one since this start */
    bool wants_whole;        /* since a patch could not be applied */
};

struct agent {
    struct agent_options options;
    struct loop *loop;
    struct controllers controllers;
    struct failover failover;
    struct link link;
    struct saved saved;
    struct saved saved_at_once; /* for what must not queue behind a push */
    struct sweeper *sweeper;
    struct roster *roster;
    struct origins *origins;
    struct health_checks *health_checks;
    struct manifest *manifest;
    struct enrolment enrolment;
    struct renewal renewal;
    struct purges purges;
    struct own_purges own_purges;
    struct outbox outbox;
    struct health health;
    struct problems problems;
    struct accounts accounts;
    struct commands commands;
    struct reports reports;
    struct cost_watch cost_watch;
    int64_t challenge_offer; /* the number of the ACME challenges in force */
    struct desired_state desired_state;
    struct manifest_watch manifest_watch;
    sem_t first_contact;
    bool had_first_contact;
    sem_t last_report_ended;
};

/* Lets agent_start return: it is up to date, or cannot become so now. */
void agent_stop_waiting(struct agent *agent);

/* ---- enrolment.c ---- */

void enrolment_start(struct agent *agent);

/* Takes over an identity that has a certificate, and uses it. On failure the old one stays. */
bool enrolment_use(struct agent *agent, json_t *identity, struct error *error);

/* A context that believes any server. It stays the enrolment's. */
SSL_CTX *enrolment_anyone(struct agent *agent);

/* Joins again under the same identity, for a controller that does not know it. */
void enrolment_repeat(struct agent *agent);
void enrolment_stop(struct agent *agent);

/* ---- failover.c ---- */

void failover_start(struct agent *agent);
void failover_watch_report(struct agent *agent); /* that has just been sent */

/*
 * Of a report or a join. After a failure, the next call goes to another controller. True if that
 * one is yet to be tried, which is then done at once.
 */
bool failover_note_result(struct agent *agent, const struct call_result *result);
void failover_stop(struct agent *agent);

/* ---- renewal.c ---- */

void renewal_start(struct agent *agent);
json_t *renewal_report(const struct agent *agent); /* a new "trust" for a report */
void renewal_note_reply(struct agent *agent, const json_t *reply);

/* For a report that failed. If the controller's authority is unknown, `error` says what to do. */
void renewal_note_failure(struct agent *agent, const struct call_result *result,
                          struct error *error);
void renewal_stop(struct agent *agent);

/* ---- purges.c, own_purges.c and outbox.c ---- */

/* Applies what was saved. Nothing is asked for until purges_poll. */
void purges_start(struct agent *agent);
void purges_poll(struct agent *agent);
void purges_forget_swept(void *context, int64_t mark); /* the agent */
void purges_stop(struct agent *agent);

/* The first gives a purge, in the form of the controller's log, the next mark and applies it. */
void purges_apply(struct agent *agent, json_t *purge);
void purges_save(struct agent *agent, saved_sequel *sequel);

void own_purges_start(struct agent *agent);
void own_purges_apply(struct agent *agent, const json_t *items); /* in the relay's form */
void own_purges_stop(struct agent *agent);

void outbox_start(struct agent *agent);
void outbox_stop(struct agent *agent);

/* ---- problems.c ---- */

/* A new list of {"kind", "text"}, which is empty while all is well. */
json_t *problems_report(struct agent *agent);

/* ---- accounts.c ---- */

void accounts_start(struct agent *agent);

/* The rows for a report, which stay the agent's; and that the report has got through. */
json_t *accounts_report(struct agent *agent);
void accounts_acknowledge(struct agent *agent);

/* The controller may have lost rows, so the next reports repeat all. A failed report implies it. */
void accounts_resend(struct agent *agent);
void accounts_stop(struct agent *agent);

/* ---- commands.c ---- */

void commands_start(struct agent *agent);
void commands_answer(struct agent *agent, const json_t *commands);
void commands_stop(struct agent *agent);

/* ---- cost_watch.c ---- */

/* It needs the agent's `origins`. */
void cost_watch_start(struct agent *agent);
void cost_watch_note_reply(struct agent *agent, const json_t *reply); /* to a report */
void cost_watch_stop(struct agent *agent);

/* ---- challenge_watch.c ---- */

json_t *challenge_watch_report(const struct agent *agent);
void challenge_watch_note_reply(struct agent *agent, const json_t *reply); /* to a report */

/* ---- reports.c: what goes up ---- */

void reports_start(struct agent *agent);
void reports_hurry(void *context); /* the agent */

/* Breaks off any report that is under way, and sends one to the controller that is now current. */
void reports_repeat(struct agent *agent);

/* Sends a report with this state now. After "down", it posts `last_report_ended`. */
void reports_announce(struct agent *agent, const char *state);
void reports_stop(struct agent *agent);

/* ---- desired_state.c and manifest_watch.c: what comes down ---- */

#define DESIRED_RETRY_INTERVAL SECOND
#define DESIRED_PATIENCE (FLEET_LONGEST_POLL + 10 * SECOND)

/* Applies what was saved. Nothing is asked for until desired_state_poll. */
void desired_state_start(struct agent *agent);
void desired_state_poll(struct agent *agent);

/* After purges were applied. */
void desired_state_resume(struct agent *agent);

/* For a duplicate. It serves again once a poll has brought the purges and the state. */
void desired_state_suspend(struct agent *agent);

/* Serves nothing any more, and forgets the sites' secrets. */
void desired_state_renounce(struct agent *agent);
void desired_state_stop(struct agent *agent);

/* `error` is NULL for a good reply. A lost link is no refusal: the controller sees that itself. */
void desired_state_note_reply(struct agent *agent, enum refusal part,
                              const struct call_result *result, const struct error *error);

void manifest_watch_start(struct agent *agent);
void manifest_watch_note_state(struct agent *agent); /* once one is in force */
void manifest_watch_stop(struct agent *agent);
