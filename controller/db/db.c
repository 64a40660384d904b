#include "controller/db/db.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "common/base/clock.h"
#include "common/base/memory.h"
#include "controller/db/engine.h"
#include "controller/db/query.h"

#define FAILURE_REMEMBERED (10 * SECOND)

enum {
    READERS_KEPT_FOR_URGENT = 2,
    MOST_OVERTAKINGS = 4 /* of one waiting writer */
};

static _Thread_local bool is_urgent;

struct db {
    const struct engine *engine;
    void *connections;
    struct transaction *writer;
    _Atomic int64_t failing_until; /* steady */
    _Atomic int64_t write_failures;
    _Atomic int64_t unknown_commits;

    pthread_mutex_t lock;       /* guards the rest; never held during a query */
    pthread_cond_t released[2]; /* a reader; by whether the waiting thread is urgent */
    struct list idle_readers;
    size_t idle_count;

    /* A plain mutex would let a long run of short transactions starve the surrogates' reports. */
    bool is_writing;
    struct list waiting_writers;
};

/* Each is woken by itself. Waking all for every turn costs the square of their number. */
struct waiting_writer {
    struct list_link link;
    pthread_cond_t called;
    bool is_called;
    bool is_urgent;
    int overtakings;
};

struct db *db_assemble(const struct engine *engine, void *connections,
                       struct transaction *const transactions[DB_CONNECTIONS])
{
    struct db *db = memory_zeroed(1, sizeof *db);
    db->engine = engine;
    db->connections = connections;
    db->writer = transactions[0];
    pthread_mutex_init(&db->lock, NULL);
    pthread_cond_init(&db->released[false], NULL);
    pthread_cond_init(&db->released[true], NULL);
    db->idle_count = DB_CONNECTIONS - 1;
    for (size_t i = 0; i < DB_CONNECTIONS; i++) {
        transactions[i]->db = db;
        transactions[i]->engine = engine;
        if (i > 0)
            list_append(&db->idle_readers, &transactions[i]->link);
    }
    return db;
}

void *db_connections(const struct db *db, const struct engine *engine)
{
    return db->engine == engine ? db->connections : NULL;
}

void db_set_epoch(struct db *db, int64_t epoch)
{
    db->failing_until = 0;
    if (db->engine->set_epoch)
        db->engine->set_epoch(db->connections, epoch);
}

void db_stop(struct db *db)
{
    if (db->engine->stop)
        db->engine->stop(db->connections);
}

void db_close(struct db *db)
{
    db->engine->close(db->connections);
    pthread_cond_destroy(&db->released[false]);
    pthread_cond_destroy(&db->released[true]);
    pthread_mutex_destroy(&db->lock);
    free(db);
}

void db_mark_urgent(void)
{
    is_urgent = true;
}

struct transaction *db_read(struct db *db)
{
    int64_t arrival = clock_steady();
    pthread_mutex_lock(&db->lock);
    while (db->idle_count <= (is_urgent ? 0 : READERS_KEPT_FOR_URGENT))
        pthread_cond_wait(&db->released[is_urgent], &db->lock);
    db->idle_count--;
    /* The latest, so that no more of them hold statements and pages than work at once. */
    struct transaction *reader = CONTAINER_OF(db->idle_readers.last, struct transaction, link);
    list_remove(&db->idle_readers, &reader->link);
    pthread_mutex_unlock(&db->lock);
    db->engine->begin_read(reader, arrival);
    return reader;
}

static void await_turn(struct db *db)
{
    struct waiting_writer self = {.is_urgent = is_urgent};
    pthread_cond_init(&self.called, NULL);
    pthread_mutex_lock(&db->lock);
    if (db->is_writing)
        list_append(&db->waiting_writers, &self.link);
    while (db->is_writing && !self.is_called)
        pthread_cond_wait(&self.called, &db->lock);
    db->is_writing = true;
    pthread_mutex_unlock(&db->lock);
    pthread_cond_destroy(&self.called);
}

static struct waiting_writer *writer_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct waiting_writer, link);
}

/* The first urgent one, unless the first of all has let enough of those pass. NULL if none waits.
 */
static struct list_link *choose_writer(const struct db *db)
{
    struct list_link *first = db->waiting_writers.first;
    struct list_link *urgent = first;
    while (urgent && !writer_of(urgent)->is_urgent)
        urgent = urgent->next;
    if (!urgent || writer_of(first)->overtakings >= MOST_OVERTAKINGS)
        return first;
    for (struct list_link *link = first; link != urgent; link = link->next)
        writer_of(link)->overtakings++;
    return urgent;
}

/* With the lock held. */
static void pass_turn(struct db *db)
{
    struct list_link *link = choose_writer(db);
    db->is_writing = link != NULL;
    if (link) {
        list_remove(&db->waiting_writers, link);
        struct waiting_writer *next = writer_of(link);
        next->is_called = true;
        pthread_cond_signal(&next->called);
    }
}

struct transaction *db_write(struct db *db, enum durability durability)
{
    int64_t arrival = clock_steady();
    await_turn(db);
    db->engine->begin_write(db->writer, durability == SURVIVES_POWER_CUT, arrival);
    return db->writer;
}

bool db_commit(struct transaction *transaction, struct error *error)
{
    if (!transaction->failed) {
        transaction->engine->commit(transaction);
        if (transaction->is_in_doubt && transaction->db)
            transaction->db->unknown_commits++;
    }
    return db_check(transaction, error);
}

void db_end(struct transaction *transaction)
{
    struct db *db = transaction->db;
    db->engine->end(transaction);
    if (transaction->failed && transaction == db->writer) {
        db->failing_until = clock_steady() + FAILURE_REMEMBERED;
        db->write_failures++;
    }
    transaction->failed = transaction->is_in_doubt = false;

    pthread_mutex_lock(&db->lock);
    if (transaction == db->writer) {
        pass_turn(db);
    } else {
        list_append(&db->idle_readers, &transaction->link);
        db->idle_count++;
        pthread_cond_signal(&db->released[true]);
        if (db->idle_count > READERS_KEPT_FOR_URGENT)
            pthread_cond_signal(&db->released[false]);
    }
    pthread_mutex_unlock(&db->lock);
}

bool db_finish(struct transaction *transaction, struct error *error)
{
    bool committed = db_commit(transaction, error);
    db_end(transaction);
    return committed;
}

bool db_check(struct transaction *transaction, struct error *error)
{
    if (!transaction->failed && transaction->engine->settle)
        transaction->engine->settle(transaction);
    return !transaction->failed ||
           FAIL(error, "the controller's database failed: %s", transaction->failure.message);
}

bool db_has_failed_lately(const struct db *db)
{
    return clock_steady() < db->failing_until;
}

int64_t db_write_failures(const struct db *db)
{
    return db->write_failures;
}

int64_t db_unknown_commits(const struct db *db)
{
    return db->unknown_commits;
}

int64_t db_size(struct transaction *transaction)
{
    return query_integer(transaction, transaction->engine->size_query, NULL);
}

char *db_value(struct transaction *transaction, const char *name)
{
    return query_text(transaction, "SELECT value FROM value WHERE name = ?1", WITH(TEXT(name)));
}

void db_set_value(struct transaction *transaction, const char *name, const char *value)
{
    query_run(transaction,
              "INSERT INTO value VALUES (?1, ?2) ON CONFLICT (name) DO UPDATE SET value = ?2",
              WITH(TEXT(name), TEXT(value)));
}
