/*
 * The threads of one disk. A thread cannot be called back from a disk that hangs, so whoever waits
 * for an errand can be let go before it returns. An errand therefore owns all that its `run` uses,
 * and what `run` writes may be read only if it `has_run`.
 */
#pragma once

#include "surrogated/runtime/pool.h"
#include "surrogated/runtime/pulse.h"
#include "surrogated/runtime/references.h"

struct errands;

/* Its maker sets the functions, zeroes the rest, and has one reference. */
struct errand {
    void (*run)(struct errand *errand);
    void (*ended)(struct errand *errand); /* optional: once, on any thread, with no lock held */
    void (*done)(struct errand *errand);  /* optional: then on the loop that submitted it */
    void (*destroy)(struct errand *errand);
    bool is_patient; /* optional: no client waits for it, so it outlasts a stall */
    bool has_run;    /* once it has ended: false if it was given up */

    struct references references;
    struct errands *errands;
    struct job job;
    struct list_link link;
    struct list_link among_given_up;
    struct pulse pulse;
    int64_t submitted;
    bool has_begun;
    bool has_ended;
    bool is_awaited;
};

/* Unless they are `watched`, nobody will give them up. */
struct errands *errands_start(const char *name, size_t threads, bool is_watched);

/* Blocks until all have returned. */
void errands_stop(struct errands *errands);

/* For work that nobody waits for, and that must run even on a disk that was given up. */
struct pool *errands_pool(const struct errands *errands);

/* False while such errands are given up. None of its functions is then called. */
bool errands_submit(struct errands *errands, struct errand *errand);

/*
 * For a thread that may block. The first runs the errand at once if they are not watched, and the
 * second gives `has_run`.
 */
void errands_begin(struct errands *errands, struct errand *errand);
bool errand_await(struct errand *errand);

void errand_release(struct errand *errand);

/* Ends all errands, and refuses new ones until errands_resume. */
void errands_give_up(struct errands *errands);
void errands_resume(struct errands *errands);
bool errands_are_given_up(const struct errands *errands);

/* The same for those that are not patient. errands_resume ends a stall too. */
void errands_stall(struct errands *errands);
void errands_end_stall(struct errands *errands);

/* Whether one that is not patient would be refused. */
bool errands_are_refused(const struct errands *errands);

/* Steady times, or INT64_MAX for none. */
struct errands_delay {
    int64_t busy_since;   /* the oldest step of those that run, given up or not */
    int64_t queued_since; /* the oldest errand that waits for a thread */
};

struct errands_delay errands_delay(struct errands *errands);
