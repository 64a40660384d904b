#include <xxhash.h>

#include "surrogated/runtime/loop.h"
#include "surrogated/stats/demand.h"
#include "tests/unit/unit.h"

struct traffic {
    struct demand *demand;
    int first;
    int count;
    int requests; /* for each */
};

static void count_traffic(void *argument)
{
    const struct traffic *traffic = argument;
    for (int number = traffic->first; number < traffic->first + traffic->count; number++) {
        struct key key = {0};
        buffer_format(&key.text, "shop  /%d", number);
        key.hash = XXH3_64bits(key.text.data, key.text.length);
        for (int i = 0; i < traffic->requests; i++)
            demand_count(traffic->demand, &key, (struct demand_traits){.size = 1000});
        key_free(&key);
    }
}

static void serve(size_t loop_index, struct traffic traffic)
{
    struct loop *loop = loop_start("worker", loop_index);
    loop_call(loop, count_traffic, &traffic);
    loop_stop(loop);
}

/* Expects that many rows, each with between `least` and `most` requests. */
static void expect(struct demand *demand, size_t limit, size_t rows, int least, int most)
{
    json_t *list = demand_take(demand, limit);
    assert_int_equal(json_array_size(list), rows);
    for (size_t i = 0; i < rows; i++)
        assert_in_range(json_integer_value(json_object_get(json_array_get(list, i), "requests")),
                        least, most);
    json_decref(list);
}

TEST(the_highest_counts_go_first_and_the_others_lose_nothing)
{
    struct demand *demand = demand_create(2);
    serve(0, (struct traffic){demand, 0, 100, 1});
    serve(1, (struct traffic){demand, 0, 10, 8});
    demand_gather(demand);
    expect(demand, 7, 7, 9, 9);
    expect(demand, 3, 3, 9, 9);
    serve(1, (struct traffic){demand, 10, 90, 2});
    demand_gather(demand);
    expect(demand, 1000, 90, 3, 3);
    expect(demand, 1000, 0, 0, 0);
    demand_free(demand);
}

TEST(a_scan_neither_fills_the_memory_nor_displaces_steady_demand)
{
    struct demand *demand = demand_create(1);
    for (int second = 1; second <= 20; second++) {
        serve(0, (struct traffic){demand, 0, 100, 1});
        serve(0, (struct traffic){demand, second * 20000, 20000, 1});
        demand_gather(demand);
    }
    expect(demand, 100, 100, 10, 20);
    json_t *rest = demand_take(demand, SIZE_MAX);
    assert_in_range(json_array_size(rest), 0, 100000);
    json_decref(rest);
    demand_free(demand);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_highest_counts_go_first_and_the_others_lose_nothing),
        cmocka_unit_test(a_scan_neither_fills_the_memory_nor_displaces_steady_demand),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
