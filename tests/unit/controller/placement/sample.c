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
    sample->no_demand = true;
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
        .pins = sample->pins,
        .seed = seed,
        .round_limit = 100,
        .skip_bound = true,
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

static double weight_of(const struct sample *sample, size_t i, size_t k)
{
    bool by_bytes = sample->problem.objective == PLACEMENT_BY_BYTES;
    return sample->requests[k][i] * (by_bytes ? (double)sample->objects[k].size : 1);
}

double sample_cost_ms(const struct sample *sample, size_t k, unsigned holders)
{
    double sum = 0;
    double total = 0;
    for (size_t i = 0; i < sample->problem.surrogate_count; i++) {
        sum += weight_of(sample, i, k) * sample_latency(sample, i, k, holders);
        for (size_t other = 0; other < sample->problem.object_count; other++)
            total += weight_of(sample, i, other);
    }
    return total > 0 ? sum / total / 1000 : 0;
}

struct sample_layout sample_layout_of(const struct placement_replica *replicas, size_t count)
{
    struct sample_layout layout = {{0}};
    for (size_t entry = 0; entry < count; entry++)
        layout.holders[replicas[entry].object] |= 1U << replicas[entry].surrogate;
    return layout;
}

double sample_layout_cost_ms(const struct sample *sample, const struct sample_layout *layout)
{
    double cost = 0;
    for (size_t k = 0; k < sample->problem.object_count; k++)
        cost += sample_cost_ms(sample, k, layout->holders[k]);
    return cost;
}

int64_t sample_used(const struct sample *sample, const struct sample_layout *layout, size_t j)
{
    int64_t used = 0;
    for (size_t k = 0; k < sample->problem.object_count; k++)
        used += (layout->holders[k] >> j & 1) * sample->objects[k].size;
    return used;
}

bool sample_admits(const struct sample *sample, const struct sample_layout *layout, size_t k,
                   size_t j)
{
    return !(layout->holders[k] >> j & 1) &&
           sample_used(sample, layout, j) + sample->objects[k].size <= sample->capacity[j];
}

bool sample_feasible(const struct sample *sample, const struct sample_layout *layout)
{
    for (size_t pin = 0; pin < sample->problem.pin_count; pin++)
        if (!(layout->holders[sample->pins[pin].object] >> sample->pins[pin].surrogate & 1))
            return false;
    for (size_t j = 0; j < sample->problem.surrogate_count; j++)
        if (sample_used(sample, layout, j) > sample->capacity[j])
            return false;
    return true;
}

void sample_pin(struct sample *sample, uint64_t seed)
{
    struct placement_problem *problem = &sample->problem;
    for (int64_t tries = draw(&seed, 1, SAMPLE_PINS); tries > 0; tries--) {
        sample->pins[problem->pin_count++] = (struct placement_replica){
            (uint32_t)draw(&seed, 0, (int64_t)problem->object_count - 1), 0};
        sample->pins[problem->pin_count - 1].surrogate =
            (uint32_t)draw(&seed, 0, (int64_t)problem->surrogate_count - 1);
        struct sample_layout layout = sample_layout_of(sample->pins, problem->pin_count);
        if (!sample_feasible(sample, &layout))
            problem->pin_count--;
    }
}

static size_t count_replicas(const struct sample_layout *layout)
{
    size_t count = 0;
    for (size_t k = 0; k < SAMPLE_OBJECTS; k++)
        count += (size_t)__builtin_popcount(layout->holders[k]);
    return count;
}

size_t sample_pin_count(const struct sample *sample)
{
    struct sample_layout pins = sample_layout_of(sample->pins, sample->problem.pin_count);
    return count_replicas(&pins);
}

void sample_check(const struct sample *sample, const struct placement *placement)
{
    struct sample_layout layout = sample_layout_of(placement->replicas, placement->replica_count);
    assert_true(sample_feasible(sample, &layout));
    assert_int_equal(count_replicas(&layout), placement->replica_count);
    struct sample_layout first = sample_layout_of(placement->replicas, sample_pin_count(sample));
    assert_true(sample_feasible(sample, &first));
    double cost = sample_layout_cost_ms(sample, &layout);
    assert_near(placement->cost_ms, cost, 1e-9);
}

struct placement sample_run(const struct sample *sample, const char *algorithm)
{
    struct placement placement;
    struct error error;
    if (!placement_run(algorithm, &sample->problem, &placement, &error))
        fail_msg("%s: %s", algorithm, error.message);
    sample_check(sample, &placement);
    return placement;
}
