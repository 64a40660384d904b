/*
 * Changes to all of a site's objects. One transaction for a million would hold up purges, so a
 * change is decided in one, which stores it as a job, and is then carried out a few objects at a
 * time. Once decided it is completed, also after a kill. Whoever needs the objects to be whole
 * begins with catalogue_jobs_read or catalogue_jobs_write, and so helps to finish the jobs.
 */
#pragma once

#include "controller/core/fleet.h"
#include "controller/db/catalogue_jobs.h"

/* These are stored. */
#define JOB_REPLACE "replace"
#define JOB_ADD "add"
#define JOB_FORGET "forget"
#define JOB_DELETE "delete"
#define JOB_ASSUME_HEAD_SIZE "assume head size"

/* A transaction in which the site, or with NULL any site, has no job. NULL on failure. */
struct transaction *catalogue_jobs_read(struct fleet *fleet, const char *site, struct error *error);
struct transaction *catalogue_jobs_write(struct fleet *fleet, const char *site,
                                         struct error *error);

/*
 * A write in which the site, or with NULL any site, may be made: nothing is left of a deleted one
 * of its name. It waits for no other job. NULL on failure.
 */
struct transaction *catalogue_jobs_write_site(struct fleet *fleet, const char *site,
                                              struct error *error);

/*
 * Decides a new job in the result of catalogue_jobs_write, which it ends, and returns when the job
 * is done. An error says so if the job is decided, and will be completed later.
 */
bool catalogue_jobs_carry_out(struct fleet *fleet, struct transaction *transaction,
                              struct catalogue_job job, struct error *error);

/* In the transaction that deletes the site. Its objects and replicas may go only later. */
void catalogue_jobs_delete_site(struct transaction *transaction, const char *site);

/* Gives that size to the site's objects that have none yet, now or later. */
void catalogue_jobs_assume_head_size(struct transaction *transaction, const char *site,
                                     int64_t size);

/* For the upkeep: works for a moment on the jobs that nobody waits for. */
bool catalogue_jobs_advance(struct fleet *fleet, struct error *error);
