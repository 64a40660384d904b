/* rp-adaptive against a loop that visits every object on every request, and what it promises. */
#include <math.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/policy/ghosts.h"
#include "common/policy/policy.h"
#include "tests/unit/common/policy/appraiser.h"
#include "tests/unit/common/support.h"

static uint64_t key_of(size_t index)
{
    uint64_t key = (index + 1) * UINT64_C(0x9e3779b97f4a7c15);
    return key ^ key >> 32;
}

/* ---- The plain loop ---- */

enum {
    PLAIN_OBJECTS = 60
};

/* Ghosts are floats, so the policy may take either of two values that are this near. */
#define SLACK 1e-4

struct plain {
    struct policy *policy;
    struct policy_options options;
    int requests;
    int touches;
    size_t ended_leases;
    double cutoff;
    struct item {
        struct policy_node node;
        int64_t size;
        double quality;
        int touched;
        bool held, pinned, windowed, resident;
    } items[PLAIN_OBJECTS];
};

struct totals {
    int64_t all, pinned, window, evictable, window_room;
    int count;
};

static struct totals totals_of(const struct plain *plain)
{
    struct totals totals = {0};
    for (const struct item *item = plain->items; item < plain->items + PLAIN_OBJECTS; item++) {
        int64_t size = item->held ? item->size : 0;
        totals.all += size;
        totals.pinned += item->pinned ? size : 0;
        totals.window += item->windowed ? size : 0;
        totals.evictable += item->pinned || item->resident ? 0 : size;
        totals.count += item->held && !item->pinned;
    }
    totals.window_room = MAX(plain->options.capacity - totals.pinned, 0) / 10;
    return totals;
}

static double value_of(const struct plain *plain, const struct item *item)
{
    return item->quality / (plain->options.objective == POLICY_HITS ? (double)item->size : 1);
}

static bool competes(const struct item *item)
{
    return item->held && !item->pinned && !item->windowed && !item->resident;
}

static void shrink_window(struct plain *plain, int64_t bytes)
{
    while (totals_of(plain).window > MAX(bytes, 0)) {
        struct item *oldest = NULL;
        for (struct item *item = plain->items; item < plain->items + PLAIN_OBJECTS; item++)
            if (item->windowed && (!oldest || item->touched < oldest->touched))
                oldest = item;
        assert(oldest);
        oldest->windowed = false;
    }
}

static void plain_request(struct plain *plain, struct item *asked)
{
    policy_request_keyed(plain->policy, asked->held ? &asked->node : NULL,
                         key_of((size_t)(asked - plain->items)), 0);
    double tau = plain->options.horizon * MAX(totals_of(plain).count, 16);
    for (struct item *item = plain->items; item < plain->items + PLAIN_OBJECTS; item++)
        item->quality = item->quality * exp(-1 / tau) + (item == asked);
    asked->touched = ++plain->touches;
    if (++plain->requests % 256)
        return;
    for (struct item *item = plain->items; item < plain->items + PLAIN_OBJECTS; item++) {
        if (!item->held || item->pinned || item->windowed)
            continue;
        double margin = log(value_of(plain, item) / plain->cutoff) - 256 / tau;
        if (fabs(margin) > SLACK)
            assert_int_equal(item->node.resident,
                             plain->cutoff > 0 && 1 / (1 + exp(-margin)) > 0.5);
        item->resident = item->node.resident;
    }
    plain->cutoff = 0;
}

static void plain_remove(struct plain *plain, struct item *item)
{
    policy_remove(plain->policy, &item->node);
    item->held = item->pinned = item->windowed = item->resident = false;
}

static void plain_evict(struct plain *plain)
{
    struct totals totals = totals_of(plain);
    shrink_window(plain, totals.all - plain->options.capacity + totals.window_room - 1);
    totals = totals_of(plain);
    if (totals.evictable == totals.window)
        shrink_window(plain, totals.window - 1);
    struct item *victim =
        CONTAINER_OF(policy_victim(plain->policy, POLICY_VOLATILE, 0), struct item, node);
    assert_true(competes(victim));
    for (struct item *item = plain->items; item < plain->items + PLAIN_OBJECTS; item++)
        assert_true(!competes(item) ||
                    value_of(plain, victim) <= value_of(plain, item) * (1 + SLACK));
    plain->cutoff = fmax(plain->cutoff, value_of(plain, victim));
    plain_remove(plain, victim);
}

static int64_t bytes_below(const struct plain *plain, double value)
{
    int64_t bytes = 0;
    for (const struct item *item = plain->items; item < plain->items + PLAIN_OBJECTS; item++)
        if ((competes(item) || item->windowed) && value_of(plain, item) < value)
            bytes += item->size;
    return bytes;
}

static int64_t leased_below(const struct plain *plain, double value)
{
    int64_t bytes = 0;
    for (const struct item *item = plain->items; item < plain->items + PLAIN_OBJECTS; item++)
        if (item->resident && value_of(plain, item) < value)
            bytes += item->size;
    return bytes;
}

/* The leases that an offer ended must be the lowest, worth less than `value`, and all needed. */
static void follow_ended_leases(struct plain *plain, double value, int64_t needed)
{
    struct item *highest = NULL;
    int64_t freed = 0;
    for (struct item *item = plain->items; item < plain->items + PLAIN_OBJECTS; item++) {
        if (!item->resident || item->node.resident)
            continue;
        item->resident = false;
        freed += item->size;
        highest = !highest || value_of(plain, item) > value_of(plain, highest) ? item : highest;
    }
    if (!highest) {
        assert_true(needed <= 0 || leased_below(plain, value * (1 - SLACK)) < needed);
        return;
    }
    assert_true(value_of(plain, highest) < value * (1 + SLACK));
    assert_int_equal(leased_below(plain, value_of(plain, highest) * (1 - SLACK)), 0);
    assert_true(freed - highest->size < needed);
    plain->ended_leases++;
}

static void plain_fill(struct plain *plain, struct item *item)
{
    uint64_t key = key_of((size_t)(item - plain->items));
    struct totals totals = totals_of(plain);
    int64_t lacking = totals.all + item->size - plain->options.capacity;
    bool large = item->size > totals.window_room;
    double value = value_of(plain, item);
    if (!policy_offer(plain->policy, key, item->size, lacking, 0)) {
        double least = value * (1 - SLACK);
        assert_true(large && bytes_below(plain, least) + leased_below(plain, least / 4) < lacking);
        plain->cutoff = fmax(plain->cutoff, value);
        return;
    }
    follow_ended_leases(plain, large ? value / 4 : value,
                        lacking -
                            (large ? bytes_below(plain, value * (1 - SLACK)) : totals.evictable));
    totals = totals_of(plain);
    assert_true(!large || bytes_below(plain, value * (1 + SLACK)) >= lacking);
    if (lacking > 0)
        shrink_window(plain, totals.window_room - item->size);
    assert_int_equal(policy_evictable_bytes(plain->policy, POLICY_VOLATILE, 0), totals.evictable);
    if (totals.evictable < lacking)
        return;
    while (totals_of(plain).all + item->size > plain->options.capacity)
        plain_evict(plain);
    policy_admit_keyed(plain->policy, &item->node, key, item->size, 0);
    item->held = true;
    item->windowed = !large;
    shrink_window(plain, totals.window_room);
}

static void plain_disturb(struct plain *plain, struct item *item, uint64_t *seed)
{
    int64_t what = draw(seed, 0, 40);
    if (what == 0) {
        plain_remove(plain, item);
    } else if (what == 1 || (what < 10 && item->pinned)) {
        item->pinned = !item->pinned;
        item->windowed = item->resident = false;
        policy_pin(plain->policy, &item->node, item->pinned);
    } else if (what == 2) {
        item->size = draw(seed, 1, 100);
        policy_resize(plain->policy, &item->node, item->size);
        if (item->windowed)
            shrink_window(plain, totals_of(plain).window_room);
    }
}

TEST(it_chooses_as_the_plain_loop_does)
{
    size_t residents = 0;
    size_t ended_leases = 0;
    for (uint64_t run = 0; run < 60; run++) {
        uint64_t seed = run;
        struct plain plain = {.options = {"rp-adaptive", .capacity = draw(&seed, 200, 2000),
                                          .objective = run % 2 ? POLICY_HITS : POLICY_BYTES,
                                          .horizon = 4 << run % 3 * 2}};
        plain.policy = policy_create(&plain.options, 0);
        for (size_t k = 0; k < PLAIN_OBJECTS; k++)
            plain.items[k].size = draw(&seed, 1, 100);
        for (int step = 0; step < 3000; step++) {
            struct item *item = &plain.items[draw(&seed, 0, draw(&seed, 0, PLAIN_OBJECTS - 1))];
            plain_request(&plain, item);
            residents += item->resident;
            if (item->held)
                plain_disturb(&plain, item, &seed);
            else
                plain_fill(&plain, item);
        }
        ended_leases += plain.ended_leases;
        policy_destroy(plain.policy);
    }
    assert_true(residents > 1000);
    assert_true(ended_leases > 0);
}

/* ---- A cache of objects of size 1 ---- */

struct cache {
    struct policy *policy;
    struct policy_options options;
    int64_t used;
    int64_t now;
    size_t count;
    struct policy_node *nodes; /* one with size 0 is not held */
};

static struct cache cache_create(const char *name, int64_t capacity, size_t count)
{
    struct cache cache = {
        .options = {name, DAY, .capacity = capacity, .appraiser = {appraise_alike}},
        .count = count};
    cache.policy = policy_create(&cache.options, 0);
    cache.nodes = memory_zeroed(count, sizeof *cache.nodes);
    return cache;
}

static void cache_free(struct cache *cache)
{
    policy_destroy(cache->policy);
    free(cache->nodes);
}

static struct policy_node *evict(struct cache *cache)
{
    struct policy_node *victim = policy_victim(cache->policy, POLICY_RESIDENT_TOO, cache->now);
    policy_remove(cache->policy, victim);
    victim->size = 0;
    cache->used--;
    return victim;
}

static void reserve(struct cache *cache, size_t k)
{
    int64_t lacking = ++cache->used - cache->options.capacity;
    if (strcmp(cache->options.name, POLICY_BY_COST) != 0) /* which may refuse any object */
        assert_true(policy_offer(cache->policy, key_of(k), 1, lacking, cache->now));
    if (lacking > 0)
        evict(cache);
}

static void count_request(struct cache *cache, size_t k)
{
    policy_request_keyed(cache->policy, cache->nodes[k].size ? &cache->nodes[k] : NULL, key_of(k),
                         cache->now);
}

static void ask(struct cache *cache, size_t k)
{
    count_request(cache, k);
    if (cache->nodes[k].size)
        return;
    reserve(cache, k);
    policy_admit_keyed(cache->policy, &cache->nodes[k], key_of(k), 1, cache->now);
}

TEST(a_scan_with_overlapping_fills_and_late_requests_leaves_the_hot_set)
{
    enum {
        HOT = 900,
        OVERLAP = 50,
        END = HOT + 200 * OVERLAP
    };
    struct cache cache = cache_create("rp-adaptive", 1000, END);
    for (size_t i = 0; i < 4 * (size_t)HOT; i++)
        ask(&cache, i % HOT);
    for (size_t first = HOT; first < END; first += OVERLAP) {
        for (size_t k = first; k < first + OVERLAP; k++)
            reserve(&cache, k);
        for (size_t k = first; k < first + OVERLAP; k++)
            policy_admit_keyed(cache.policy, &cache.nodes[k], key_of(k), 1, 0);
        for (size_t k = first; k < first + OVERLAP; k++)
            count_request(&cache, k);
    }
    for (size_t k = 0; k < HOT; k++)
        assert_int_equal(cache.nodes[k].size, 1);
    cache_free(&cache);
}

/* Object 0 is spare, and is asked for so many times as often as each of the others. */
static bool keeps_spare_copy(int times)
{
    struct cache cache = cache_create("rp-adaptive", 100, 101);
    ask(&cache, 0);
    policy_mark_spare(cache.policy, &cache.nodes[0]);
    for (size_t round = 0; round < 3; round++) {
        for (size_t k = 1; k < 100; k++)
            ask(&cache, k);
        for (int i = 0; i < times; i++)
            ask(&cache, 0);
    }
    ask(&cache, 100);
    bool is_kept = cache.nodes[0].size > 0;
    cache_free(&cache);
    return is_kept;
}

TEST(a_spare_copy_stays_only_if_it_is_much_more_popular)
{
    assert_false(keeps_spare_copy(2));
    assert_true(keeps_spare_copy(5));
}

/* The second size is one at which the shadows see only a sample. */
TEST(the_horizon_grows_under_steady_tastes_and_shrinks_under_drifting_ones)
{
    for (int64_t capacity = 100; capacity <= 3000; capacity *= 30) {
        uint64_t seed = 1;
        struct cache cache = cache_create("rp-adaptive", capacity, 100 * (size_t)capacity);
        for (int64_t i = 0; i < 60000 + 60 * capacity; i++)
            ask(&cache, (size_t)draw(&seed, 0, draw(&seed, 0, draw(&seed, 0, 8 * capacity))));
        assert_true(policy_state(cache.policy).horizon >= 16);
        for (int64_t i = 0; i < 150 * capacity; i++)
            ask(&cache, (size_t)(10 * capacity + i / 8 + draw(&seed, 0, capacity / 2)));
        assert_true(policy_state(cache.policy).horizon <= 4);
        cache_free(&cache);
    }
}

TEST(a_large_cache_grants_its_leases_a_few_at_a_time)
{
    const size_t hot = 18000;
    struct cache cache = cache_create("rp-adaptive", 20000, 60000);
    for (size_t i = 0; i < 3 * hot; i++)
        ask(&cache, i % hot);
    int64_t residents = 0;
    for (size_t k = hot; k < cache.count; k++) {
        ask(&cache, k);
        int64_t now = cache.used - policy_evictable_bytes(cache.policy, POLICY_VOLATILE, 0);
        assert_true(llabs(now - residents) < 5000);
        residents = now;
    }
    assert_int_equal(residents, hot);
    cache_free(&cache);
}

/* The store's own records take 7% of the capacity, and nearly all the rest has a lease. */
static int requests_until_there_is_room(int64_t size)
{
    struct cache cache = cache_create("rp-adaptive", 10000, 11001);
    cache.used = 700;
    for (size_t k = 0; k < 11000; k++)
        ask(&cache, k);
    assert_true(policy_evictable_bytes(cache.policy, POLICY_VOLATILE, 0) < size);
    int requests = 0;
    do {
        count_request(&cache, 11000);
    } while (++requests < 60 &&
             !(policy_offer(cache.policy, key_of(11000), size, size, 0) &&
               policy_evictable_bytes(cache.policy, POLICY_VOLATILE, 0) >= size));
    cache_free(&cache);
    return requests;
}

TEST(leases_of_objects_that_were_asked_for_once_give_way_to_a_popular_one)
{
    assert_int_equal(requests_until_there_is_room(1000), 1);
    assert_in_range(requests_until_there_is_room(3000), 2, 5);
}

TEST(every_policy_keeps_its_order_and_its_residents_over_two_restarts)
{
    for (size_t i = 0; policy_name(i); i++) {
        uint64_t seed = 2;
        struct cache old = cache_create(policy_name(i), 200, 600);
        for (; old.now < 3 * DAY / 2; old.now += draw(&seed, 1, MINUTE))
            ask(&old, (size_t)draw(&seed, 0, draw(&seed, 0, 599)));
        for (size_t k = 0; k < old.count; k++) /* A restart empties the window, and so does this. */
            for (int pinned = 1; pinned >= 0 && old.nodes[k].size && !old.nodes[k].resident;
                 pinned--)
                policy_pin(old.policy, &old.nodes[k], pinned);
        struct cache later[2];
        for (size_t round = 0; round < COUNT_OF(later); round++) {
            const struct cache *from = round ? &later[0] : &old;
            later[round] = cache_create(policy_name(i), 200, 600);
            policy_resume(later[round].policy, policy_state(from->policy));
            for (size_t k = 0; k < old.count; k++)
                if (from->nodes[k].size)
                    policy_restore(later[round].policy, &later[round].nodes[k], key_of(k), 1,
                                   policy_standing(from->policy, &from->nodes[k]));
        }
        assert_int_equal(policy_state(later[1].policy).horizon, policy_state(old.policy).horizon);
        assert_int_equal(policy_state(later[1].policy).elapsed, policy_state(old.policy).elapsed);
        int32_t standings[600]; /* rp gives equal ones to all that its period has not yet seen. */
        for (size_t k = 0; k < old.count; k++)
            standings[k] = old.nodes[k].size ? policy_standing(old.policy, &old.nodes[k]) : 0;
        while (old.used) {
            struct policy_node *expected = evict(&old);
            struct policy_node *actual = evict(&later[1]);
            assert_int_equal(standings[actual - later[1].nodes], standings[expected - old.nodes]);
            assert_int_equal(actual->resident, expected->resident);
        }
        cache_free(&old);
        cache_free(&later[0]);
        cache_free(&later[1]);
    }
}

TEST(damaged_standings_and_states_do_no_harm)
{
    for (size_t i = 0; policy_name(i); i++) {
        struct cache cache = cache_create(policy_name(i), 100, 2);
        policy_resume(cache.policy, (struct policy_state){-7, INT64_MAX});
        policy_restore(cache.policy, &cache.nodes[0], key_of(0), 1, INT32_MAX);
        policy_restore(cache.policy, &cache.nodes[1], key_of(1), 1, INT32_MIN);
        ask(&cache, 0);
        assert_true(policy_standing(cache.policy, &cache.nodes[0]) >
                    policy_standing(cache.policy, &cache.nodes[1]));
        assert_ptr_equal(evict(&cache), &cache.nodes[1]);
        cache_free(&cache);
    }
}

TEST(ghosts_keep_the_highest_scores_in_bounded_room)
{
    struct ghosts ghosts = {0};
    assert_true(isinf(ghosts_find(&ghosts, key_of(0))));
    ghosts_fit(&ghosts, 1000, 1e6);
    for (size_t k = 0; k < 20000; k++)
        ghosts_put(&ghosts, key_of(k), k < 100 ? 1e6 + 5.001 : 1e6);
    ghosts_fit(&ghosts, 500, 1e6 + 40);
    size_t known = 0;
    for (size_t k = 0; k < 20000; k++)
        known += !isinf(ghosts_find(&ghosts, key_of(k)));
    assert_in_range(known, 450, 550);
    for (size_t k = 0; k < 100; k++) {
        double score = ghosts_take(&ghosts, key_of(k));
        assert_near(score, 1e6 + 5.001, 1e-5);
        assert_true(isinf(ghosts_find(&ghosts, key_of(k))));
    }
    ghosts_free(&ghosts);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_chooses_as_the_plain_loop_does),
        cmocka_unit_test(a_scan_with_overlapping_fills_and_late_requests_leaves_the_hot_set),
        cmocka_unit_test(a_spare_copy_stays_only_if_it_is_much_more_popular),
        cmocka_unit_test(the_horizon_grows_under_steady_tastes_and_shrinks_under_drifting_ones),
        cmocka_unit_test(a_large_cache_grants_its_leases_a_few_at_a_time),
        cmocka_unit_test(leases_of_objects_that_were_asked_for_once_give_way_to_a_popular_one),
        cmocka_unit_test(every_policy_keeps_its_order_and_its_residents_over_two_restarts),
        cmocka_unit_test(damaged_standings_and_states_do_no_harm),
        cmocka_unit_test(ghosts_keep_the_highest_scores_in_bounded_room),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
