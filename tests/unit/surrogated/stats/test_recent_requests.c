#include <pthread.h>
#include <stdatomic.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "surrogated/stats/recent_requests.h"
#include "tests/unit/unit.h"

enum {
    WORKERS = 3,
    EACH = 20000
};

/* A request's number stands in its bytes and its target, and its worker in its status. */
static void add(struct recent_requests *recent, size_t worker, int64_t number, int64_t now)
{
    char digits[SPAN_NUMBER_ROOM];
    struct access_record record = {
        .facts = {.time = clock_wall(), .bytes = number, .status = (int16_t)worker},
        .texts[ACCESS_TARGET] = span_of_number(digits, (uint64_t)number)};
    recent_requests_add(recent, worker, &record, now);
}

struct reading {
    int64_t count;
    int64_t lowest;
    unsigned char times_seen[WORKERS][EACH];
};

static void note(void *context, int64_t stamp, const struct access_record *record)
{
    (void)stamp;
    struct reading *reading = context;
    int64_t number;
    assert_true(span_to_number(record->texts[ACCESS_TARGET], &number));
    assert_int_equal(number, record->facts.bytes);
    reading->times_seen[record->facts.status][number]++;
    if (!reading->count++ || number < reading->lowest)
        reading->lowest = number;
}

/* Returns the horizon. */
static int64_t read_after(struct recent_requests *recent, int64_t after, struct reading *reading)
{
    struct recent_view view = recent_view_open(recent);
    recent_view_visit(&view, after, note, reading);
    recent_view_close(&view);
    return view.horizon;
}

struct worker {
    struct recent_requests *recent;
    size_t index;
    atomic_int *running;
    pthread_t thread;
};

/* Its clock is stale, as that of a worker which was interrupted after reading it. */
static void *work(void *argument)
{
    struct worker *worker = argument;
    int64_t now = clock_steady();
    for (int64_t number = 0; number < EACH; number++)
        add(worker->recent, worker->index, number, now);
    --*worker->running;
    return NULL;
}

TEST(a_reader_that_goes_on_from_each_horizon_gets_each_request_once)
{
    struct recent_requests *recent = recent_requests_create(WORKERS, 16 * MIB);
    atomic_int running = WORKERS;
    struct worker workers[WORKERS];
    for (size_t i = 0; i < WORKERS; i++) {
        workers[i] = (struct worker){.recent = recent, .index = i, .running = &running};
        pthread_create(&workers[i].thread, NULL, work, &workers[i]);
    }
    struct reading *reading = memory_zeroed(1, sizeof *reading);
    int64_t horizon = 0;
    while (running)
        horizon = read_after(recent, horizon, reading);
    for (int64_t end = clock_steady() + EACH + 1; clock_steady() <= end;)
        horizon = read_after(recent, horizon, reading);
    read_after(recent, horizon, reading);
    for (size_t i = 0; i < WORKERS; i++) {
        pthread_join(workers[i].thread, NULL);
        for (size_t number = 0; number < EACH; number++)
            assert_int_equal(reading->times_seen[i][number], 1);
    }
    free(reading);
    recent_requests_free(recent);
}

TEST(it_keeps_the_latest_within_its_size_and_an_open_view_stays_whole)
{
    struct recent_requests *recent = recent_requests_create(WORKERS, 128 * KIB);
    int64_t long_ago = clock_steady();
    for (int64_t number = 0; number < 100; number++)
        add(recent, 0, number, long_ago);
    while (clock_steady() <= long_ago + 100)
        continue;
    struct recent_view early = recent_view_open(recent);
    for (int64_t number = 100; number < EACH; number++)
        add(recent, 0, number, long_ago);
    struct reading *reading = memory_zeroed(1, sizeof *reading);
    recent_view_visit(&early, 0, note, reading);
    recent_view_close(&early);
    assert_int_equal(reading->count, 100);

    for (int64_t end = clock_steady() + EACH; clock_steady() <= end;)
        continue;
    reading->count = 0;
    struct recent_view late = recent_view_open(recent);
    recent_view_visit(&late, 0, note, reading);
    recent_view_close(&late);
    assert_in_range(reading->count, 500, 1024); /* of 128 bytes each */
    assert_int_equal(reading->lowest, EACH - reading->count);
    assert_true(late.complete_after > early.horizon && late.since >= early.since);
    free(reading);
    recent_requests_free(recent);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_reader_that_goes_on_from_each_horizon_gets_each_request_once),
        cmocka_unit_test(it_keeps_the_latest_within_its_size_and_an_open_view_stays_whole),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
