/*
 * Runs each policy beside a plain loop on random operations. For R-P the loop rewards or penalises
 * every object on every request, as the paper's eq. 6 to 8 do, and scans for the lowest.
 */
#include "common/base/clock.h"
#include "common/policy/policy.h"
#include "tests/unit/common/support.h"

enum {
    MAX_OBJECTS = 150
};

struct object {
    __int128 quality; /* T q, so that it is a whole number */
    struct policy_node node;
    int64_t previous_request;
    int64_t size;
    int64_t recency;
    bool held;
    bool pinned;
    bool resident;
};

struct trial {
    struct policy *policy;
    uint64_t seed;
    bool scored; /* false for LRU */
    int64_t period;
    int64_t period_end;
    int64_t now;
    int64_t recency;
    int64_t count;
    struct object objects[MAX_OBJECTS];
};

/* What the trials came across, to show that they are not all alike. */
static struct {
    int resident_victims;
    int victims_unlike_lru;
    int qualities_beyond_64_bits;
} seen;

static void plain_advance(struct trial *trial, int64_t now)
{
    if (now > trial->now)
        trial->now = now;
    for (; trial->now >= trial->period_end; trial->period_end += trial->period) {
        for (int64_t k = 0; k < trial->count; k++) {
            struct object *object = &trial->objects[k];
            object->resident = object->quality > 0;
            object->quality = 0;
            object->previous_request = trial->period_end;
        }
    }
}

static void plain_request(struct trial *trial, struct object *asked)
{
    for (int64_t k = 0; trial->scored && k < trial->count; k++) {
        struct object *object = &trial->objects[k];
        int64_t idle = trial->now - object->previous_request;
        object->quality += object == asked ? trial->period - idle : -idle;
        seen.qualities_beyond_64_bits += object->held && object->quality < INT64_MIN;
    }
    if (asked) {
        asked->previous_request = trial->now;
        asked->recency = ++trial->recency;
    }
}

static bool goes_before(const struct object *a, const struct object *b)
{
    if (a->resident != b->resident)
        return b->resident;
    return a->quality != b->quality ? a->quality < b->quality : a->recency < b->recency;
}

static struct object *check_victim(struct trial *trial, enum policy_reach reach, int64_t now)
{
    struct object *victim = NULL;
    struct object *oldest = NULL;
    int64_t bytes = 0;
    for (int64_t k = 0; k < trial->count; k++) {
        struct object *object = &trial->objects[k];
        if (!object->held || object->pinned || (object->resident && reach == POLICY_VOLATILE))
            continue;
        bytes += object->size;
        if (!victim || goes_before(object, victim))
            victim = object;
        if (!oldest || object->recency < oldest->recency)
            oldest = object;
    }
    assert_ptr_equal(policy_victim(trial->policy, reach, now), victim ? &victim->node : NULL);
    assert_int_equal(policy_evictable_bytes(trial->policy, reach, now), bytes);
    seen.resident_victims += victim && victim->resident;
    seen.victims_unlike_lru += victim != oldest && reach == POLICY_VOLATILE;
    return victim;
}

static void admit(struct trial *trial, struct object *object, int64_t now)
{
    *object = (struct object){
        .quality = trial->scored ? trial->period : 0,
        .previous_request = trial->now,
        .size = draw(&trial->seed, 0, 1000),
        .recency = ++trial->recency,
        .held = true,
    };
    policy_admit_keyed(trial->policy, &object->node, POLICY_NO_KEY, object->size, now);
}

static void change_object(struct trial *trial, struct object *object)
{
    switch (draw(&trial->seed, 0, 2)) {
    case 0:
        object->pinned = !object->pinned;
        policy_pin(trial->policy, &object->node, object->pinned);
        break;
    case 1:
        object->size = draw(&trial->seed, 0, 1000);
        policy_resize(trial->policy, &object->node, object->size);
        break;
    default:
        object->held = false;
        policy_remove(trial->policy, &object->node);
    }
}

/* Victims are not asked for at every step, so that changes pile up between two searches. */
static void operate(struct trial *trial, int64_t now)
{
    int64_t among = draw(&trial->seed, 0, trial->count - 1);
    struct object *object = &trial->objects[draw(&trial->seed, 0, among)];
    int64_t choice = draw(&trial->seed, 0, 19);
    if (choice == 0 && object->held) {
        change_object(trial, object);
        return;
    }
    plain_advance(trial, now);
    if (choice < 8 && !object->held) {
        admit(trial, object, now);
    } else if (choice < 14) {
        bool hit = object->held && choice < 9;
        plain_request(trial, hit ? object : NULL);
        policy_request(trial->policy, hit ? &object->node : NULL, now);
    } else {
        object = check_victim(trial, choice % 2 ? POLICY_VOLATILE : POLICY_RESIDENT_TOO, now);
        if (object && choice > 17) {
            object->held = false;
            policy_remove(trial->policy, &object->node);
        }
    }
}

/* Time moves by up to `pace` a step, sometimes backwards, and with `idles` by whole periods. */
static void run_trial(const char *name, uint64_t seed, int64_t period, int64_t pace, bool idles)
{
    struct trial trial = {.seed = seed, .scored = strcmp(name, "rp") == 0, .period = period};
    trial.count = draw(&trial.seed, 1, seed % 8 ? 20 : MAX_OBJECTS);
    trial.now = draw(&trial.seed, -DAY, 20000 * DAY);
    trial.period_end = trial.now + period;
    trial.policy =
        policy_create(&(struct policy_options){.name = name, .period = period}, trial.now);
    for (int step = 0; step < 1000; step++) {
        int64_t now = trial.now + draw(&trial.seed, -pace, pace);
        if (idles && draw(&trial.seed, 0, 300) == 0)
            now += draw(&trial.seed, 0, 4 * period);
        operate(&trial, now);
        for (int64_t k = 0; k < trial.count; k++)
            if (trial.objects[k].held &&
                trial.objects[k].node.resident != trial.objects[k].resident)
                fail_msg("seed %d, step %d: object %d is misclassified", (int)seed, step, (int)k);
    }
    policy_destroy(trial.policy);
}

TEST(rp_agrees_with_the_paper_where_times_are_coarse_and_ties_common)
{
    memset(&seen, 0, sizeof seen);
    for (uint64_t seed = 0; seed < 300; seed++)
        run_trial("rp", seed, 1 + (int64_t)seed % 100, 1, true);
    assert_true(seen.resident_victims > 100);
    assert_true(seen.victims_unlike_lru > 100);
}

TEST(rp_agrees_with_the_paper_over_periods_of_days)
{
    memset(&seen, 0, sizeof seen);
    for (uint64_t seed = 300; seed < 500; seed++)
        run_trial("rp", seed, 2 * DAY, MINUTE << seed % 8, true);
    assert_true(seen.resident_victims > 100);
    assert_true(seen.victims_unlike_lru > 100);
}

/* A vast period reaches with a few requests the sums that a billion reach in a period of days. */
TEST(rp_agrees_with_the_paper_beyond_64_bits)
{
    memset(&seen, 0, sizeof seen);
    for (uint64_t seed = 500; seed < 550; seed++)
        run_trial("rp", seed, INT64_C(1) << 61, INT64_C(1) << 54, false);
    assert_true(seen.qualities_beyond_64_bits > 100);
}

TEST(lru_agrees_with_a_scan_for_the_oldest)
{
    for (uint64_t seed = 0; seed < 100; seed++)
        run_trial("lru", seed, 50, 1, true);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rp_agrees_with_the_paper_where_times_are_coarse_and_ties_common),
        cmocka_unit_test(rp_agrees_with_the_paper_over_periods_of_days),
        cmocka_unit_test(rp_agrees_with_the_paper_beyond_64_bits),
        cmocka_unit_test(lru_agrees_with_a_scan_for_the_oldest),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
