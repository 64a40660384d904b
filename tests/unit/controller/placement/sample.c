#include "tests/unit/controller/placement/sample.h"

#include "tests/unit/common/support.h"

static void draw_network(struct sample *sample, uint64_t *seed, bool coarse)
{
    size_t count = sample->problem.surrogate_count;
    int64_t unit = coarse ? 1000 : 1;
    int64_t most = coarse ? 3 : 200000;
    for (size_t pair = 0; pair < count * count; pair++)
        sample->rtt[pair] = unit * draw(seed, 0, most);
    for (size_t i = 0; i < count; i++)
        sample->rtt[i * count + i] = draw(seed, -1, 1) * INT64_MAX;
    for (size_t pair = 0; pair < count * sample->problem.origin_count; pair++)
        sample->origin_rtt[pair] = unit * draw(seed, 0, 2 * most);
}

static void draw_sizes(struct sample *sample, uint64_t *seed, bool coarse)
{
    int64_t total = 0;
    for (size_t k = 0; k < sample->problem.object_count; k++) {
        int64_t most = coarse ? 3 : INT64_C(1) << draw(seed, 10, 17);
        sample->objects[k].size = (coarse ? 500 : 1) * draw(seed, 0, most);
        sample->objects[k].origin =
            (uint32_t)draw(seed, 0, (int64_t)sample->problem.origin_count - 1);
        total += sample->objects[k].size;
    }
    int64_t most = total * draw(seed, 1, 12) / 10;
    for (size_t j = 0; j < sample->problem.surrogate_count; j++)
        sample->capacity[j] = coarse ? draw(seed, 0, most / 500) * 500 : draw(seed, 0, most);
}

static void add_requests(struct sample *sample, size_t k, size_t i, double requests)
{
    sample->requests[k][i] += requests;
    sample->total_requests += requests;
}

static void draw_requests(struct sample *sample, uint64_t *seed, int64_t most)
{
    struct placement_problem *problem = &sample->problem;
    if (draw(seed, 0, 1))
        problem->spread_requests = sample->spread;
    for (size_t k = 0; problem->spread_requests && k < problem->object_count; k++) {
        double each = (double)draw(seed, 0, most);
        sample->spread[k] = each * (double)problem->surrogate_count;
        for (size_t i = 0; i < problem->surrogate_count; i++)
            add_requests(sample, k, i, each);
    }
    problem->demand_count = draw(seed, 0, 2) ? (size_t)draw(seed, 1, SAMPLE_DEMANDS) : 0;
    for (size_t entry = 0; entry < problem->demand_count; entry++) {
        struct placement_demand *demand = &sample->demand[entry];
        demand->object = (uint32_t)draw(seed, 0, (int64_t)problem->object_count - 1);
        demand->surrogate = (uint32_t)draw(seed, 0, (int64_t)problem->surrogate_count - 1);
        demand->requests = (double)draw(seed, 0, most);
        add_requests(sample, demand->object, demand->surrogate, demand->requests);
    }
    if (sample->total_requests > 0)
        return;
    for (size_t k = 0; k < problem->object_count; k++)
        for (size_t i = 0; i < problem->surrogate_count; i++)
            add_requests(sample, k, i, 1);
}

void sample_draw(struct sample *sample, uint64_t seed, size_t surrogates, size_t objects)
{
    bool coarse = draw(&seed, 0, 1);
    memset(sample, 0, sizeof *sample);
    sample->problem = (struct placement_problem){
        .surrogate_count = surrogates,
        .capacity = sample->capacity,
        .rtt = sample->rtt,
        .origin_count = (size_t)draw(&seed, 1, SAMPLE_ORIGINS),
        .origin_rtt = sample->origin_rtt,
        .object_count = objects,
        .objects = sample->objects,
        .demand = sample->demand,
    };
    /* A byte takes one or two whole microseconds, so there is nothing to round. */
    sample->problem.bandwidth = draw(&seed, 0, 1) ? 8e6 : 4e6;
    draw_network(sample, &seed, coarse);
    draw_sizes(sample, &seed, coarse);
    draw_requests(sample, &seed, coarse ? 2 : 100);
}

double sample_latency(const struct sample *sample, size_t i, size_t k, unsigned holders)
{
    const struct placement_problem *problem = &sample->problem;
    if (holders >> i & 1)
        return 0;
    int64_t rtt = sample->origin_rtt[i * problem->origin_count + sample->objects[k].origin];
    for (size_t j = 0; j < problem->surrogate_count; j++)
        if (holders >> j & 1 && sample->rtt[i * problem->surrogate_count + j] < rtt)
            rtt = sample->rtt[i * problem->surrogate_count + j];
    return (double)rtt + 1e6 * 8 * (double)sample->objects[k].size / problem->bandwidth;
}

double sample_cost_ms(const struct sample *sample, size_t k, unsigned holders)
{
    double sum = 0;
    for (size_t i = 0; i < sample->problem.surrogate_count; i++)
        sum += sample->requests[k][i] * sample_latency(sample, i, k, holders);
    return sum / sample->total_requests / 1000;
}
