/* The simulated caches against plain loops, exhaustive search and cases worked by hand. */
#include <sys/param.h>

#include "common/base/clock.h"
#include "controller/sim/cache_model.h"
#include "controller/sim/input/growth.h"
#include "controller/sim/simulation.h"
#include "tests/unit/common/policy/appraiser.h"
#include "tests/unit/common/support.h"

enum {
    MOST_OBJECTS = 26
};

/* An object is a letter. */
static void add(struct trace *trace, char name, int64_t size)
{
    uint32_t object = inventory_add(&trace->inventory, SPAN(""), (struct span){&name, 1});
    inventory_tell_size(&trace->inventory, object, size);
    trace->requests = growth_extend(trace->requests, trace->count, sizeof *trace->requests);
    trace->requests[trace->count] =
        (struct trace_request){.time = (int64_t)trace->count, .object = object};
    trace->count++;
}

static struct trace random_trace(uint64_t *seed, size_t length, int objects, int64_t largest)
{
    struct trace trace = {0};
    for (size_t i = 0; i < length; i++)
        add(&trace, (char)('a' + draw(seed, 0, draw(seed, 0, objects - 1))),
            draw(seed, 1, draw(seed, 1, largest)));
    return trace;
}

static size_t hits_of(const struct trace *trace, const char *name, int64_t capacity)
{
    struct policy_options options = {name, DAY, .capacity = capacity,
                                     .appraiser = {appraise_alike}};
    return simulation_run(trace, &options, &(struct observer){0}).hits;
}

/* GDSF, or LRU if all priorities are left at 0. */
static size_t plain_hits(const struct trace *trace, int64_t capacity, bool is_gdsf)
{
    struct {
        double priority, requests;
        size_t last;
    } items[MOST_OBJECTS] = {0};
    double inflation = 0;
    int64_t room = capacity;
    size_t hits = 0;
    for (size_t i = 0; i < trace->count; i++) {
        size_t k = trace->requests[i].object;
        int64_t size = trace->inventory.objects[k].size;
        if (size > capacity)
            continue;
        hits += items[k].requests > 0;
        for (room -= items[k].requests > 0 ? 0 : size; room < 0;) {
            size_t low = 0;
            for (size_t j = 0; j < MOST_OBJECTS; j++)
                if (items[j].requests > 0 &&
                    (items[low].requests == 0 || items[j].priority < items[low].priority ||
                     (items[j].priority == items[low].priority && items[j].last < items[low].last)))
                    low = j;
            inflation = items[low].priority;
            items[low].requests = 0;
            room += trace->inventory.objects[low].size;
        }
        items[k].requests++;
        items[k].priority = is_gdsf ? inflation + items[k].requests / (double)size : 0;
        items[k].last = i;
    }
    return hits;
}

TEST(gdsf_and_lru_hit_as_the_plain_loop_does)
{
    for (uint64_t run = 0; run < 200; run++) {
        uint64_t seed = run;
        struct trace trace = random_trace(&seed, 300, MOST_OBJECTS, run % 2 ? 40 : 1);
        int64_t capacity = draw(&seed, 0, trace.inventory.bytes / 2);
        assert_int_equal(hits_of(&trace, "gdsf", capacity), plain_hits(&trace, capacity, true));
        assert_int_equal(hits_of(&trace, "lru", capacity), plain_hits(&trace, capacity, false));
        trace_free(&trace);
    }
}

/* The most hits that any choices give, by following every set of up to 6 objects of size 1. */
static size_t most_hits(const struct trace *trace, int capacity)
{
    int best[64] = {1}; /* hits + 1 of the best way to each set; 0 if there is none */
    int most = 1;
    for (size_t i = 0; i < trace->count; i++) {
        unsigned asked = 1U << trace->requests[i].object;
        int next[64] = {0};
        for (unsigned from = 0; from < 64; from++)
            for (unsigned to = 0; to < 64 && best[from]; to++)
                if (!(to & ~(from | asked)) && __builtin_popcount(to) <= capacity)
                    next[to] = MAX(next[to], best[from] + ((from & asked) != 0));
        memcpy(best, next, sizeof best);
        most = best[0];
    }
    return (size_t)most - 1;
}

TEST(belady_is_optimal_for_equal_sizes)
{
    for (uint64_t run = 0; run < 100; run++) {
        uint64_t seed = run;
        struct trace trace = random_trace(&seed, 40, 6, 1);
        int capacity = (int)(run % 5);
        size_t most = most_hits(&trace, capacity);
        assert_int_equal(hits_of(&trace, "belady", capacity), most);
        for (size_t i = 0; simulation_policy_name(i); i++)
            assert_true(hits_of(&trace, simulation_policy_name(i), capacity) <= most);
        trace_free(&trace);
    }
}

/* A capital letter is a request that must hit. "z" has 3 bytes, and the others 1. */
static void check_story(const struct cache_model *model, int64_t capacity, const char *story)
{
    struct trace trace = {0};
    for (const char *c = story; *c; c++)
        add(&trace, ascii_lower(*c), ascii_lower(*c) == 'z' ? 3 : 1);
    struct policy_options options = {.capacity = capacity};
    void *cache = model->create(&trace, &options);
    char told[64] = "";
    for (size_t i = 0; i < trace.count; i++)
        told[i] = (char)(ascii_lower(story[i]) - (model->request(cache, i) ? 'a' - 'A' : 0));
    assert_string_equal(told, story);
    model->destroy(cache);
    trace_free(&trace);
}

TEST(belady_evicts_nothing_for_what_cannot_stay)
{
    check_story(&cache_model_belady, 3, "abzAzB"); /* b would give way to z, but a would not */
    check_story(&cache_model_belady, 3, "abzZab");
}

TEST(s3_fifo_follows_cases_worked_by_hand)
{
    const struct cache_model *model = &cache_model_s3_fifo;
    check_story(model, 10, "aAbcdefghijklmnopAb");      /* one hit saves a from the scan */
    check_story(model, 10, "abcdefghijkalmnopqrstuvA"); /* a ghost returns to the main queue */
    check_story(model, 10, "abcdefghijklmnopqrstabcdefghijka"); /* it was forgotten by then */
    /* At k all ten move to the main queue. Later b goes round again for its hit, and c does not. */
    check_story(model, 10, "abcdefghijABCDEFGHIJkBlkaBc");
    check_story(model, 2, "azzA");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(gdsf_and_lru_hit_as_the_plain_loop_does),
        cmocka_unit_test(belady_is_optimal_for_equal_sizes),
        cmocka_unit_test(belady_evicts_nothing_for_what_cannot_stay),
        cmocka_unit_test(s3_fifo_follows_cases_worked_by_hand),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
