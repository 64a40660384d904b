#include "controller/upkeep.h"

#include "common/base/clock.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "controller/catalogue/catalogue.h"
#include "controller/members/claims.h"
#include "controller/members/clocks.h"
#include "controller/members/losses.h"
#include "controller/members/presence.h"
#include "controller/purge/purges.h"
#include "controller/push/batches.h"
#include "controller/push/rollout.h"
#include "controller/usage/accounts.h"

#define UPKEEP_INTERVAL (500 * MILLISECOND)

static bool notice_silence(struct fleet *fleet, struct error *error)
{
    presence_log_silences(fleet);
    claims_expire(fleet);
    struct transaction *transaction = db_write(fleet->db, SURVIVES_KILL);
    rollout_settle(fleet, transaction);
    return db_finish(transaction, error);
}

static const struct chore {
    const char *purpose;
    bool (*run)(struct fleet *fleet, struct error *error);
} chores[] = {
    {"compare the clocks", clocks_compare},      {"follow the push", notice_silence},
    {"look for lost surrogates", losses_notice}, {"trim the log of purges", purges_trim},
    {"advance a prefetch", batches_advance},     {"trim the catalogue", catalogue_trim},
    {"trim the accounts", accounts_trim},
};

void *upkeep_main(void *context)
{
    struct fleet *fleet = context;
    do {
        for (size_t i = 0; i < COUNT_OF(chores); i++) {
            struct error error;
            if (!chores[i].run(fleet, &error))
                log_recurring("cannot %s: %s", chores[i].purpose, error.message);
        }
    } while (fleet_sleep(fleet, UPKEEP_INTERVAL));
    return NULL;
}
