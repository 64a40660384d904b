#include "controller/push/feedback.h"

#include <sys/param.h>

#include "common/protocol/fleet.h"
#include "controller/catalogue/catalogue.h"
#include "controller/core/fields.h"
#include "controller/db/pins.h"

/*
 * Every report repeats a failure until the push is tried again, so it may be older than what
 * clients have got since. A repeated one counts only for an object that none has got for this long.
 */
#define QUIET_TIME (10 * MINUTE)

#define LARGEST_LIKELY_HEAD (4 * KIB)

static size_t count_of(const json_t *failures)
{
    return MIN(json_array_size(failures), (size_t)FLEET_MAX_FAILURES);
}

static bool is_among(const json_t *failure, const json_t *failures)
{
    for (size_t i = 0; i < count_of(failures); i++)
        if (json_equal(failure, json_array_get(failures, i)))
            return true;
    return false;
}

static struct catalogue_entry read_entry(const json_t *object)
{
    return (struct catalogue_entry){
        .site = field_text(object, "site"),
        .path = field_text(object, "path"),
        .size = field_integer(object, "size"),
        .head_size = field_integer(object, "head_size"),
    };
}

/* True if a pin has changed. */
static bool apply_size(struct transaction *transaction, const json_t *failure, bool repeated,
                       int64_t now)
{
    struct catalogue_entry entry = read_entry(failure);
    int64_t quiet_since = repeated ? now - QUIET_TIME : INT64_MAX;
    if (field_is_true(failure, "gone") || entry.size > CATALOGUE_MAX_SIZE) {
        db_forget_object(transaction, &entry, quiet_since);
        return false;
    }
    if (!field_is_set(failure, "size"))
        return false;
    db_resize_object(transaction, &entry, quiet_since);
    return !repeated && db_resize_pin(transaction, entry.site, entry.path, entry.size);
}

/*
 * A site's heads are much alike. Those that took this object's room were undercharged too, but no
 * failure names them, so the first of a site's failures speaks for all that are not known.
 */
static bool apply_head_size(struct transaction *transaction, const json_t *failure, json_t *sites)
{
    struct catalogue_entry entry = read_entry(failure);
    if (entry.head_size <= FLEET_USUAL_HEAD)
        return false;
    int64_t likely =
        json_object_get(sites, entry.site) ? 0 : MIN(entry.head_size, LARGEST_LIKELY_HEAD);
    json_object_set_new(sites, entry.site, json_true());
    db_note_head_size(transaction, &entry, likely);
    return db_note_pin_head_size(transaction, entry.site, entry.path, entry.head_size, likely);
}

bool feedback_apply(struct transaction *transaction, const json_t *progress, const json_t *earlier,
                    int64_t now)
{
    const json_t *gone = json_object_get(progress, "gone");
    for (size_t i = 0; i < count_of(gone); i++) {
        struct catalogue_entry entry = read_entry(json_array_get(gone, i));
        db_forget_object(transaction, &entry, INT64_MAX);
    }
    bool pin_resized = false;
    json_t *sites = json_object();
    const json_t *failures = json_object_get(progress, "failures");
    for (size_t i = 0; i < count_of(failures); i++) {
        const json_t *failure = json_array_get(failures, i);
        bool repeated = is_among(failure, json_object_get(earlier, "failures"));
        pin_resized |= apply_size(transaction, failure, repeated, now);
        pin_resized |= !repeated && apply_head_size(transaction, failure, sites);
    }
    json_decref(sites);
    return pin_resized;
}
