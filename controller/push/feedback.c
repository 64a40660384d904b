#include "controller/push/feedback.h"

#include <sys/param.h>

#include "common/protocol/fleet.h"
#include "controller/catalogue/catalogue.h"
#include "controller/catalogue/jobs.h"
#include "controller/db/pins.h"

/*
 * Every report repeats a failure until the push is tried again, so it may be older than what
 * clients have got since. A repeated one counts only for an object that none has got for this long.
 */
#define QUIET_TIME (10 * MINUTE)

#define LARGEST_LIKELY_HEAD (4 * KIB)

static size_t capped(size_t count)
{
    return MIN(count, (size_t)FLEET_MAX_FAILURES);
}

static bool is_among(const struct push_failure *failure, const struct push_progress *progress)
{
    for (size_t i = 0; i < capped(progress->failure_count); i++)
        if (json_equal(failure->reported, progress->failures[i].reported))
            return true;
    return false;
}

static struct catalogue_entry entry_of(const struct push_failure *failure)
{
    return (struct catalogue_entry){
        .site = failure->site,
        .path = failure->path,
        .size = failure->size.value,
        .head_size = failure->head_size,
    };
}

/* True if a pin has changed. */
static bool apply_size(struct transaction *transaction, const struct push_failure *failure,
                       bool repeated, int64_t now)
{
    struct catalogue_entry entry = entry_of(failure);
    int64_t quiet_since = repeated ? now - QUIET_TIME : INT64_MAX;
    if (failure->gone || entry.size > CATALOGUE_MAX_SIZE) {
        db_forget_object(transaction, &entry, quiet_since);
        return false;
    }
    if (!failure->size.is_set)
        return false;
    db_resize_object(transaction, &entry, quiet_since);
    return !repeated && db_resize_pin(transaction, entry.site, entry.path, entry.size);
}

/*
 * A site's heads are much alike. Those that took this object's room were undercharged too, but no
 * failure names them, so the first of a site's failures speaks for all that are not known.
 */
static bool apply_head_size(struct transaction *transaction, const struct push_failure *failure,
                            json_t *sites)
{
    struct catalogue_entry entry = entry_of(failure);
    if (entry.head_size <= FLEET_USUAL_HEAD)
        return false;
    int64_t likely =
        json_object_get(sites, entry.site) ? 0 : MIN(entry.head_size, LARGEST_LIKELY_HEAD);
    json_object_set_new(sites, entry.site, json_true());
    db_note_head_size(transaction, &entry);
    if (likely)
        catalogue_jobs_assume_head_size(transaction, entry.site, likely);
    return db_note_pin_head_size(transaction, entry.site, entry.path, entry.head_size, likely);
}

bool feedback_apply(struct transaction *transaction, const struct push_progress *progress,
                    const struct push_progress *earlier, int64_t now)
{
    for (size_t i = 0; i < capped(progress->gone_count); i++) {
        struct catalogue_entry entry = {.site = progress->gone[i].site,
                                        .path = progress->gone[i].path};
        db_forget_object(transaction, &entry, INT64_MAX);
    }
    bool pin_resized = false;
    json_t *sites = json_object();
    for (size_t i = 0; i < capped(progress->failure_count); i++) {
        const struct push_failure *failure = &progress->failures[i];
        bool repeated = is_among(failure, earlier);
        pin_resized |= apply_size(transaction, failure, repeated, now);
        pin_resized |= !repeated && apply_head_size(transaction, failure, sites);
    }
    json_decref(sites);
    return pin_resized;
}
