#include "controller/members/clocks.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/log.h"
#include "common/protocol/fleet.h"
#include "controller/members/roster.h"

/* Surrogates' clocks that stay wrong must not let the database grow without end. */
#define LONGEST_DOUBT DAY

struct witnesses {
    size_t known; /* that have ever told their time */
    size_t heard; /* of those, lately and since the controller's clock last jumped */
    size_t agreeing;
    int64_t latest; /* of their clocks, but not past the controller's */
};

static struct witnesses hear(const struct roster *roster, int64_t now)
{
    struct witnesses witnesses = {0};
    for (const struct member *one = roster->members; one < roster->members + roster->count; one++) {
        const struct clock_skew *skew = &one->status->skew;
        if (!skew->ms.is_set)
            continue;
        witnesses.known++;
        if (llabs(now - one->last_report) > FLEET_DOWN_AFTER)
            continue;
        witnesses.heard++;
        witnesses.agreeing += !skew->is_notable;
        witnesses.latest = MAX(witnesses.latest, now + MIN(skew->ms.value * MILLISECOND, 0));
    }
    return witnesses;
}

bool clocks_compare(struct fleet *fleet, struct error *error)
{
    struct transaction *transaction = db_read(fleet->db);
    struct roster roster;
    roster_load(&roster, fleet, transaction);
    int64_t now = clock_wall();
    struct witnesses witnesses = hear(&roster, now);
    roster_free(&roster);
    if (!db_finish(transaction, error))
        return false;
    if (2 * witnesses.agreeing > witnesses.heard)
        clock_confirm();
    if (clock_ignored_jump())
        log_recurring("the system's clock has jumped by %+" PRId64
                      " s, which is ignored unless it lasts and the surrogates follow",
                      clock_ignored_jump() / SECOND);
    if (!witnesses.known || now - witnesses.latest < MINUTE)
        fleet->clock_agreed = clock_steady();
    bool needs_witness = witnesses.known && clock_steady() - fleet->clock_agreed < LONGEST_DOUBT;
    fleet->vouched_time = needs_witness ? witnesses.latest : now;
    return true;
}
