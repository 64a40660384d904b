/* Where `replay` sends its requests. */
#pragma once

#include "common/base/words.h"
#include "controller/ctl/command.h"
#include "controller/sim/input/names.h"
#include "controller/sim/input/observer.h"

/* Zero it first, and call targets_free whatever the result. */
struct targets {
    struct words urls;
    struct names names; /* one for each URL, or none at all */
};

/* Those of --target, or else the controller's surrogates that are up. */
bool targets_find(struct targets *targets, struct command *command,
                  const struct observer *observer);
void targets_free(struct targets *targets);
