#include "controller/sim/simulation.h"

#include "common/base/memory.h"
#include "controller/sim/cache_model.h"

enum {
    PROGRESS_STEP = 16384
};

static const struct cache_model *const yardsticks[] = {&cache_model_s3_fifo, &cache_model_gdsf,
                                                       &cache_model_belady};

const char *simulation_policy_name(size_t index)
{
    size_t own = 0;
    while (policy_name(own))
        own++;
    if (index < own)
        return policy_name(index);
    return index - own < COUNT_OF(yardsticks) ? yardsticks[index - own]->name : NULL;
}

const char *simulation_objective_name(size_t index)
{
    return index == POLICY_BYTES ? "bytes" : index == POLICY_HITS ? "hits" : NULL;
}

struct simulation_result simulation_run(const struct trace *trace,
                                        const struct policy_options *options,
                                        const struct observer *observer)
{
    const struct cache_model *model = &cache_model_product;
    for (size_t i = 0; i < COUNT_OF(yardsticks); i++)
        if (strcmp(options->name, yardsticks[i]->name) == 0)
            model = yardsticks[i];
    void *cache = model->create(trace, options);
    struct simulation_result result = {0};
    for (size_t i = 0; i < trace->count; i++) {
        if (i % PROGRESS_STEP == 0)
            observer_progress(observer, "simulating", (double)i / (double)trace->count);
        double size = (double)trace->inventory.objects[trace->requests[i].object].size;
        bool hit = model->request(cache, i);
        result.hits += hit;
        result.hit_bytes += hit ? size : 0;
        result.requested_bytes += size;
    }
    model->destroy(cache);
    return result;
}
