#include "controller/catalogue/jobs.h"

#include <stdlib.h>
#include <string.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "controller/catalogue/upload.h"
#include "controller/core/view.h"
#include "controller/db/layouts.h"
#include "controller/db/placements.h"

#define UPKEEP_TIME SECOND

enum {
    OBJECTS_A_STEP = 2000,
    BYTES_A_STEP = 512 * KIB, /* of the database, which counts the rows of demand too */
    FIRST_STEPS = 2           /* with these, a small job is done as it is decided */
};

/* ---- Steps ---- */

static bool is_kind(const struct catalogue_job *job, const char *kind)
{
    return strcmp(job->kind, kind) == 0;
}

/* The manifests say of each replica whether it is listed. 0 if they need no look. */
static int64_t watched_layout(struct transaction *transaction, const struct catalogue_job *job)
{
    int64_t layout = job->changes_manifests ? 0 : db_applied_placement(transaction).layout;
    return layout && db_layout_has_site(transaction, layout, job->site) ? layout : 0;
}

static void list_range(struct transaction *transaction, struct catalogue_job *job,
                       struct path_range range, const json_t *objects)
{
    int64_t layout = watched_layout(transaction, job);
    bool is_counted = layout && is_kind(job, JOB_REPLACE);
    int64_t before = is_counted ? db_count_placed_listed(transaction, range, layout) : 0;
    if (layout) {
        json_t *paths = upload_paths(objects, range);
        job->changes_manifests = db_has_placed_unlisted(transaction, job->site, paths, layout);
        json_decref(paths);
    }
    if (is_kind(job, JOB_REPLACE))
        db_unlist_objects(transaction, range);
    upload_list(transaction, objects, range);
    if (is_counted)
        job->changes_manifests |= db_count_placed_listed(transaction, range, layout) != before;
}

/* The upload is in the order of its paths. So an object that stays listed is never seen unlisted.
 */
static char *list_some(struct transaction *transaction, struct catalogue_job *job,
                       struct path_range range)
{
    struct list_part_row *part = db_first_list_part(transaction, job->upload);
    if (part && strcmp(upload_last_path(part->objects), range.last) <= 0) {
        range.last = upload_last_path(part->objects);
        db_delete_list_part(transaction, job->upload, part->number);
    }
    list_range(transaction, job, range, part ? part->objects : NULL);
    char *reached = memory_copy_text(range.last);
    rows_free(part);
    return reached;
}

/* Returns the path that it has got to, for the caller to free, or NULL if the job is done. */
static char *take_step(struct transaction *transaction, struct catalogue_job *job)
{
    char *last = is_kind(job, JOB_ADD) ? memory_copy_text(PATH_RANGE_END)
                                       : db_range_end(transaction, job->site, job->path,
                                                      OBJECTS_A_STEP, BYTES_A_STEP);
    struct path_range range = {job->site, job->path, last};
    if (job->upload) {
        char *reached = list_some(transaction, job, range);
        free(last);
        last = reached;
    } else if (is_kind(job, JOB_FORGET)) {
        db_forget_demand(transaction, range);
    } else if (is_kind(job, JOB_DELETE)) {
        db_delete_objects(transaction, range);
    } else {
        db_assume_head_size(transaction, range, job->head_size);
    }
    if (strcmp(last, PATH_RANGE_END) != 0 ||
        (is_kind(job, JOB_DELETE) && db_drop_site_replicas(transaction, job->site, OBJECTS_A_STEP)))
        return last;
    free(last);
    return NULL;
}

/* Takes up to so many steps, and stores what is left of the job. True if nothing is. */
static bool work(struct transaction *transaction, struct catalogue_job *job, int steps)
{
    const char *stored = job->path;
    char *reached = NULL;
    do {
        char *earlier = reached;
        job->path = reached = take_step(transaction, job);
        free(earlier);
    } while (reached && --steps > 0);
    bool is_done = !reached;
    if (!is_done)
        db_put_catalogue_job(transaction, job);
    else if (job->id)
        db_delete_catalogue_job(transaction, job->id);
    free(reached);
    job->path = stored;
    return is_done;
}

/* Ends the transaction. */
static bool commit(struct fleet *fleet, struct transaction *transaction, bool renews_manifests,
                   struct error *error)
{
    if (renews_manifests)
        manifest_renew(transaction);
    bool is_committed =
        renews_manifests ? fleet_publish(fleet, transaction, error) : db_finish(transaction, error);
    fleet->catalogue_grew = true; /* Unlisted objects count as observed ones. */
    return is_committed;
}

/* ---- Finishing ---- */

/* Under the lock, so that however many help, a purge waits for one step at most. */
static bool finish(struct fleet *fleet, const char *site, int64_t deadline, struct error *error)
{
    bool is_working = true;
    for (bool has_job = true; has_job && is_working && clock_steady() < deadline;) {
        pthread_mutex_lock(&fleet->catalogue_lock);
        struct transaction *transaction = db_write(fleet->db, SURVIVES_KILL);
        struct catalogue_job *job = db_catalogue_job(transaction, site);
        has_job = job != NULL;
        bool renews = job && work(transaction, job, 1) && job->changes_manifests;
        is_working = commit(fleet, transaction, renews, error);
        pthread_mutex_unlock(&fleet->catalogue_lock);
        rows_free(job);
    }
    return is_working;
}

static bool has_job(struct transaction *transaction, const char *site)
{
    struct catalogue_job *job = db_catalogue_job(transaction, site);
    bool has = job != NULL;
    rows_free(job);
    return has;
}

static struct transaction *begin_without_job(struct fleet *fleet, const char *site, bool writes,
                                             struct error *error)
{
    do {
        struct transaction *transaction =
            writes ? db_write(fleet->db, SURVIVES_POWER_CUT) : db_read(fleet->db);
        if (!has_job(transaction, site))
            return transaction;
        db_end(transaction);
    } while (finish(fleet, site, INT64_MAX, error));
    error_prefix(error, "an earlier change of the catalogue is not complete");
    return NULL;
}

struct transaction *catalogue_jobs_read(struct fleet *fleet, const char *site, struct error *error)
{
    return begin_without_job(fleet, site, false, error);
}

struct transaction *catalogue_jobs_write(struct fleet *fleet, const char *site, struct error *error)
{
    return begin_without_job(fleet, site, true, error);
}

struct transaction *catalogue_jobs_write_site(struct fleet *fleet, const char *site,
                                              struct error *error)
{
    for (bool is_working = true; is_working;) {
        struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
        struct catalogue_job *job = db_catalogue_job_of_kind(transaction, site, JOB_DELETE);
        if (!job)
            return transaction;
        db_end(transaction);
        is_working = finish(fleet, job->site, INT64_MAX, error);
        rows_free(job);
    }
    error_prefix(error, "the objects of a deleted site are not gone yet");
    return NULL;
}

bool catalogue_jobs_advance(struct fleet *fleet, struct error *error)
{
    struct transaction *transaction = db_read(fleet->db);
    bool is_due = has_job(transaction, NULL);
    return db_finish(transaction, error) &&
           (!is_due || finish(fleet, NULL, clock_steady() + UPKEEP_TIME, error));
}

/* ---- Deciding ---- */

bool catalogue_jobs_carry_out(struct fleet *fleet, struct transaction *transaction,
                              struct catalogue_job job, struct error *error)
{
    job.path = "";
    bool is_done = work(transaction, &job, FIRST_STEPS);
    if (!commit(fleet, transaction, is_done && job.changes_manifests, error))
        return false;
    if (is_done || finish(fleet, job.site, INT64_MAX, error))
        return true;
    error_prefix(error, "the change is stored, and will be completed once the database works");
    return false;
}

/* The manifests leave out the replicas of a site that is gone, so the job's end is no news. */
void catalogue_jobs_delete_site(struct transaction *transaction, const char *site)
{
    db_delete_catalogue_jobs(transaction, site);
    struct catalogue_job job = {.site = site, .kind = JOB_DELETE, .path = ""};
    work(transaction, &job, 1);
}

void catalogue_jobs_assume_head_size(struct transaction *transaction, const char *site,
                                     int64_t size)
{
    struct catalogue_job job = {
        .site = site, .kind = JOB_ASSUME_HEAD_SIZE, .head_size = size, .path = ""};
    if (!has_job(transaction, site))
        work(transaction, &job, 1);
    else if (!db_has_catalogue_job(transaction, site, job.kind))
        db_put_catalogue_job(transaction, &job);
}
