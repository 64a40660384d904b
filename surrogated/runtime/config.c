#include "surrogated/runtime/config.h"

struct change {
    struct runtime_config *configs;
    const struct runtime_config *config;
};

static void replace(void *argument)
{
    const struct change *change = argument;
    change->configs[loop_index()] = *change->config;
}

void config_apply(struct loop *loop, struct runtime_config *configs,
                  const struct runtime_config *config)
{
    loop_call(loop, replace, &(struct change){configs, config});
}
