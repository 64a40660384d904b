#include "controller/fleet/feedback.h"

#include <sys/param.h>

#include "common/fleet.h"
#include "controller/fleet/catalogue.h"
#include "controller/fleet/fields.h"
#include "controller/state/pins.h"

/*
 * Every report repeats a failure until the push is tried again, so it may be older than what
 * clients have got since. A repeated one counts only for an object that none has got for this long.
 */
#define QUIET_TIME (10 * MINUTE)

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

bool feedback_apply(struct transaction *transaction, const json_t *progress, const json_t *earlier,
                    int64_t now)
{
    bool pin_resized = false;
    const json_t *failures = json_object_get(progress, "failures");
    for (size_t i = 0; i < count_of(failures); i++) {
        const json_t *failure = json_array_get(failures, i);
        struct catalogue_entry entry = {
            .site = field_text(failure, "site"),
            .path = field_text(failure, "path"),
            .size = field_integer(failure, "size"),
        };
        bool gone = field_is_true(failure, "gone") || entry.size > CATALOGUE_MAX_SIZE;
        if (!gone && !field_is_set(failure, "size"))
            continue;
        bool repeated = is_among(failure, json_object_get(earlier, "failures"));
        int64_t quiet_since = repeated ? now - QUIET_TIME : INT64_MAX;
        if (gone)
            state_forget_object(transaction, &entry, quiet_since);
        else
            state_resize_object(transaction, &entry, quiet_since);
        if (!gone && !repeated)
            pin_resized |= state_resize_pin(transaction, entry.site, entry.path, entry.size);
    }
    return pin_resized;
}
