#include "surrogated/runtime/config.h"

struct change {
    struct tuning *tunings;
    const struct tuning *tuning;
};

static void replace(void *argument)
{
    const struct change *change = argument;
    change->tunings[loop_index()] = *change->tuning;
}

void tuning_apply(struct loop *loop, struct tuning *tunings, const struct tuning *tuning)
{
    loop_call(loop, replace, &(struct change){tunings, tuning});
}
