#include <semaphore.h>

#include "controller/core/write_queue.h"
#include "tests/unit/controller/db/scratch_db.h"

enum {
    WRITES = 20
};

struct test_write {
    struct queued_write write;
    struct waiter waiter;
    struct write_queue *queue;
    char name[8];
    bool is_bad;
};

static sem_t woken;
static sem_t has_begun;
static size_t largest_batch;

static void apply(struct fleet *fleet, struct transaction *transaction, struct queued_write *write)
{
    (void)fleet;
    const struct test_write *own = CONTAINER_OF(write, struct test_write, write);
    db_set_value(transaction, own->name, own->is_bad ? NULL : "written");
}

static bool commit(struct fleet *fleet, struct transaction *transaction, const struct list *writes,
                   struct error *error)
{
    (void)fleet;
    size_t count = 0;
    list_each (link, writes)
        count++;
    largest_batch = count > largest_batch ? count : largest_batch;
    return db_finish(transaction, error);
}

static void schedule(struct waiter *waiter)
{
    (void)waiter;
    sem_post(&woken);
}

static void await_write(struct waiter *waiter)
{
    struct test_write *own = CONTAINER_OF(waiter, struct test_write, waiter);
    write_queue_await(own->queue, &own->write);
}

/* They are queued while the fixture has the writer's turn, so they make two batches at most. */
static void write_all(struct scratch_db *scratch, struct test_write writes[WRITES])
{
    static const struct write_kind kind = {apply, commit, .spacing = 0};
    struct fleet fleet = {.db = scratch->db, .lock = PTHREAD_MUTEX_INITIALIZER};
    struct error error;
    struct write_queue *queue = write_queue_open(&fleet, &kind, &error);
    assert_non_null(queue);
    largest_batch = 0;
    for (size_t i = 0; i < WRITES; i++) {
        snprintf(writes[i].name, sizeof writes[i].name, "w%zu", i);
        writes[i].queue = queue;
        writes[i].waiter.schedule = schedule;
        write_queue_add(queue, &writes[i].write, &writes[i].waiter);
        assert_false(waiter_run(&writes[i].waiter, await_write));
    }
    db_end(scratch->write);
    for (size_t i = 0; i < WRITES; i++)
        sem_wait(&woken);
    for (size_t i = 0; i < WRITES; i++)
        assert_true(waiter_run(&writes[i].waiter, await_write));
    write_queue_close(queue);
    scratch->write = db_write(scratch->db, SURVIVES_KILL);
}

static void assert_only_bad_ones_failed(struct scratch_db *scratch, struct test_write *writes)
{
    for (const struct test_write *one = writes; one < writes + WRITES; one++) {
        assert_int_equal(one->write.is_committed, !one->is_bad);
        assert_text(db_value(scratch->write, one->name), one->is_bad ? NULL : "written");
        if (one->is_bad)
            assert_contains(one->write.error.message, "NOT NULL");
    }
}

DB_TEST(writes_that_wait_share_a_transaction)
{
    (void)write;
    struct test_write writes[WRITES] = {0};
    write_all(scratch, writes);
    assert_only_bad_ones_failed(scratch, writes);
    assert_true(largest_batch > 1);
}

DB_TEST(a_write_that_the_database_refuses_fails_alone)
{
    (void)write;
    struct test_write writes[WRITES] = {[3].is_bad = true, [4].is_bad = true, [11].is_bad = true};
    write_all(scratch, writes);
    assert_only_bad_ones_failed(scratch, writes);
}

static int runs;

static void wake_self_once(struct waiter *waiter)
{
    if (++runs == 1)
        waiter_wake(waiter);
    waiter_park(waiter, 100);
}

static void a_wake_during_a_run_is_not_lost_and_a_deadline_wakes_once(void **state)
{
    (void)state;
    struct waiter waiter = {.schedule = schedule};
    assert_false(waiter_run(&waiter, wake_self_once));
    assert_int_equal(runs, 2);
    waiter_wake_if_due(&waiter, 99);
    assert_int_equal(sem_trywait(&woken), -1);
    waiter_wake_if_due(&waiter, 100);
    waiter_wake(&waiter);
    assert_int_equal(sem_trywait(&woken), 0);
    assert_int_equal(sem_trywait(&woken), -1);
}

static void *read_slowly(void *db)
{
    struct transaction *read = db_read(db);
    sem_post(&has_begun);
    sem_wait(&woken);
    db_end(read);
    return NULL;
}

/* Without readers of its own it would wait for ever. */
DB_TEST(an_urgent_thread_reads_while_all_others_wait)
{
    (void)write;
    pthread_t threads[WRITES];
    for (size_t i = 0; i < WRITES; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, read_slowly, scratch->db), 0);
    for (size_t i = 0; i < 6; i++)
        sem_wait(&has_begun);
    db_mark_urgent();
    db_end(db_read(scratch->db));
    assert_int_equal(sem_trywait(&has_begun), -1);
    for (size_t i = 0; i < WRITES; i++)
        sem_post(&woken);
    for (size_t i = 0; i < WRITES; i++)
        pthread_join(threads[i], NULL);
}

int main(void)
{
    sem_init(&woken, 0, 0);
    sem_init(&has_begun, 0, 0);
    const struct CMUnitTest tests[] = {
        db_unit_test(writes_that_wait_share_a_transaction),
        db_unit_test(a_write_that_the_database_refuses_fails_alone),
        cmocka_unit_test(a_wake_during_a_run_is_not_lost_and_a_deadline_wakes_once),
        db_unit_test(an_urgent_thread_reads_while_all_others_wait),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
