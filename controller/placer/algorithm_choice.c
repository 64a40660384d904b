#include "controller/placer/algorithm_choice.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/log.h"
#include "controller/placement/placement.h"

#define CHOSEN "chosen_algorithm"

struct algorithm_choice algorithm_choice_read(const struct fleet *fleet,
                                              struct transaction *transaction)
{
    char *stored = db_value(transaction, CHOSEN);
    struct algorithm_choice choice = {
        .name = "", .is_chosen = stored && placement_check_algorithm(stored, &(struct error){""})};
    snprintf(choice.name, sizeof choice.name, "%s",
             choice.is_chosen ? stored : fleet->settings->algorithm);
    free(stored);
    return choice;
}

json_t *algorithm_choice_show(struct fleet *fleet, struct fault *fault)
{
    const struct fleet_settings *settings = fleet->settings;
    struct transaction *transaction = db_read(fleet->db);
    struct algorithm_choice choice = algorithm_choice_read(fleet, transaction);
    double interval = (double)settings->placement_interval / SECOND;
    // clang-format off
    json_t *view = json_pack("{ss ss ss? so?}",
        "algorithm", choice.name,
        "configured", settings->algorithm,
        "chosen", choice.is_chosen ? choice.name : NULL,
        "interval_seconds", interval > 0 ? json_real(interval) : NULL);
    // clang-format on
    return fleet_finish_read(transaction, view, fault);
}

bool algorithm_choice_store(struct fleet *fleet, const char *name, struct fault *fault)
{
    struct transaction *transaction = db_write(fleet->db, SURVIVES_POWER_CUT);
    db_set_value(transaction, CHOSEN, name ? name : "");
    if (!db_finish(transaction, &fault->error))
        return false;
    log_info("placements now use %s%s", name ? name : fleet->settings->algorithm,
             name ? ", whatever --algorithm says" : ", as --algorithm says");
    return true;
}
