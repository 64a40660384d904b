#include "surrogated/cache/store.h"

#include <errno.h>
#include <fcntl.h>
#include <semaphore.h>
#include <stdlib.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "surrogated/cache/disk_room.h"
#include "surrogated/runtime/checksum.h"
#include "surrogated/runtime/thread.h"

#define LARGEST_BLOB (8 * KIB) /* of new bodies; above it, whole blocks waste little */
#define ROW_OVERHEAD 160
#define LONGEST_LOG (4 * MIB)
#define SHORTEST_LOG (32 * KIB)
#define LONGEST_QUEUE (64 * MIB)

/* How long a change waits for others, since a commit costs as much as twenty of them. */
#define GATHERING (10 * MILLISECOND)

/* Other programs fill the disk too. */
#define MEASURING_INTERVAL (500 * MILLISECOND)

enum {
    MAX_IDLE_READERS = 16,
    MAX_OWED_DELETES = 100000,
    OWED_DELETES_A_COMMIT = 16,
    MOST_TRIES_AT_DAMAGE = 3 /* SQLite reports a passing read error as damage too */
};

enum change_kind {
    CHANGE_ADD,
    CHANGE_RENEW,
    CHANGE_DELETE,
    CHANGE_SYNC
};

struct change {
    struct list_link link;
    enum change_kind kind;
    struct row row;
    struct object *object;
    unsigned stamp;
    int64_t row_growth; /* what it adds to `row_bytes` */
    bool failed;
    sem_t synced;
};

struct store {
    struct store_options options;
    char *path;
    int64_t log_limit;
    int64_t unused_id; /* above all that it had when it was opened */
    _Atomic int64_t overhead;
    _Atomic int64_t queued_bytes;
    _Atomic int64_t unlisted_bytes;
    atomic_bool is_tight; /* the disk has less room than the capacity */
    bool shares_packs;
    int64_t next_place; /* at the start of a pack, a new one is due */

    /* The writing thread's own. */
    pthread_t thread;
    struct database *database;
    int64_t row_bytes;  /* the part of all footprints that lies in the index */
    int64_t file_bytes; /* and the rest */
    struct disk_room room;
    int64_t next_measuring;
    struct buffer owed;  /* ids whose deletion did not commit */
    int tries_at_damage; /* in a row */

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t changed;
    struct list queue;
    int64_t queued_weight;
    bool is_awaited; /* someone waits for a change in the queue */
    bool closing;
    struct database_reader *readers[MAX_IDLE_READERS];
    size_t reader_count;
};

static int64_t file_footprint(int64_t size)
{
    return roundup(size, PACK_BLOCK) + 64;
}

static int64_t row_footprint(const struct row *row)
{
    return row->footprint -
           (database_holds_body(row->size, row->place) ? 0 : file_footprint(row->size));
}

int64_t store_footprint(const struct object *object, int64_t size)
{
    size_t texts = object->head->text.length + object->key.text.length + object->vary.length +
                   object->variant.length;
    bool is_in_index = object->id ? database_holds_body(size, object->place) : size <= LARGEST_BLOB;
    return ROW_OVERHEAD + (int64_t)texts + (is_in_index ? size : file_footprint(size));
}

/* The log can reach its limit and then take one more batch. */
static void measure_overhead(struct store *store)
{
    int64_t capacity = store->options.capacity;
    int64_t waste = MAX(0, database_size(store->database) - store->row_bytes);
    store->overhead = MIN(2 * store->log_limit, capacity / 16) + MIN(waste, capacity / 2);
}

static void measure_room(struct store *store)
{
    pulse_beat();
    store->next_measuring = clock_steady() + MEASURING_INTERVAL;
    bool is_short = disk_room_is_short(&store->room);
    if (is_short || store->is_tight)
        database_reserve_log(store->database);
    if (is_short)
        database_shrink(store->database);
    int64_t held = store->file_bytes + database_disk_use(store->path);
    int64_t room = disk_room_measure(&store->room, held);
    store->is_tight = room < store->options.capacity;
    pulse_rest();
    store->options.measured(store->options.context, room);
}

/* What a change adds to the files of bodies. */
static int64_t file_growth(const struct change *change)
{
    int64_t bytes = change->row.footprint - row_footprint(&change->row);
    return change->kind == CHANGE_ADD ? bytes : change->kind == CHANGE_DELETE ? -bytes : 0;
}

/* A large body is in its file before it is put, and stays there until its deletion is applied. */
static int64_t own_file_growth(const struct change *change)
{
    return change->row.place ? 0 : file_growth(change);
}

/* The memory that a change holds until it is applied. */
static int64_t memory_of(const struct change *change)
{
    return PACK_BLOCK +
           (change->object && change->row.size <= BODY_MEMORY_LIMIT ? change->row.size : 0);
}

/*
 * What a change counts for in a batch, which must fit the index's log. A body in a pack does not
 * pass through that, and larger batches write and remove whole packs, with fewer waits for the
 * disk.
 */
static int64_t weight_of(const struct change *change)
{
    return change->row.place ? PACK_BLOCK + (memory_of(change) - PACK_BLOCK) / 16
                             : memory_of(change);
}

static struct change *change_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct change, link);
}

static int64_t batch_weight(const struct store *store)
{
    return store->log_limit / 2;
}

/* With the lock held. */
static bool is_batch_due(const struct store *store)
{
    return store->closing || store->queued_weight >= batch_weight(store) || store->is_awaited;
}

/* With the lock held. False once the time has come. */
static bool await_change(struct store *store, int64_t due)
{
    const struct timespec until = {due / SECOND, due % SECOND * 1000};
    return pthread_cond_timedwait(&store->changed, &store->lock, &until) == 0;
}

/* False once the store is closing and nothing waits. The batch is empty if it is time to measure.
 */
static bool take_batch(struct store *store, struct list *batch)
{
    pthread_mutex_lock(&store->lock);
    while (!store->queue.first && !store->closing && await_change(store, store->next_measuring))
        continue;
    int64_t due = clock_steady() + GATHERING;
    while (store->queue.first && !is_batch_due(store) && await_change(store, due))
        continue;
    for (int64_t weight = 0; store->queue.first && weight < batch_weight(store);) {
        struct list_link *link = list_shift(&store->queue);
        weight += weight_of(change_of(link));
        store->queued_weight -= weight_of(change_of(link));
        list_append(batch, link);
    }
    store->is_awaited &= store->queue.first != NULL;
    bool goes_on = batch->first || !store->closing;
    pthread_mutex_unlock(&store->lock);
    return goes_on;
}

/*
 * A body comes before its row and goes before it, so that a crash leaves no row of a part. Bodies
 * of earlier batches go first, since the new ones may need their room. Places only ever rise.
 */
static void change_files(const struct store *store, const struct list *batch)
{
    const struct folder *folder = store->options.folder;
    struct buffer added = {0};
    struct buffer removed = {0};
    struct buffer short_lived = {0};
    int64_t first_added = INT64_MAX;
    list_each (link, batch) {
        struct change *change = change_of(link);
        const struct row *row = &change->row;
        struct packed body = {row->place, {.length = (size_t)row->size}, &change->failed};
        if (change->kind == CHANGE_ADD && row->place) {
            body.bytes = body_bytes(change->object->body);
            buffer_append(&added, &body, sizeof body);
            first_added = MIN(first_added, row->place);
        } else if (change->kind == CHANGE_DELETE && row->place) {
            buffer_append(row->place < first_added ? &removed : &short_lived, &body, sizeof body);
        } else if (change->kind == CHANGE_DELETE && !database_holds_body(row->size, 0)) {
            folder_remove_body(folder, row->id);
        }
    }
    packs_remove(folder, &removed);
    packs_write(folder, &added);
    packs_remove(folder, &short_lived);
    buffer_free(&short_lived);
    buffer_free(&added);
    buffer_free(&removed);
}

/* In small commits, which a nearly full disk has room for. */
static bool delete_owed(struct store *store)
{
    const int64_t *owed = (const int64_t *)(void *)store->owed.data;
    for (size_t left; (left = store->owed.length / sizeof *owed);) {
        pulse_beat();
        size_t count = MIN(left, OWED_DELETES_A_COMMIT);
        if (!database_delete_now(store->database, owed + left - count, count))
            return false;
        store->owed.length -= count * sizeof *owed;
    }
    buffer_free(&store->owed);
    return true;
}

static bool change_rows(struct store *store, struct list *batch)
{
    struct database *database = store->database;
    if (!delete_owed(store) || !database_begin(database))
        return false;
    list_each (link, batch) {
        const struct change *change = change_of(link);
        if (change->kind == CHANGE_DELETE && !database_delete(database, change->row.id))
            return false;
        if (change->object && !change->failed &&
            !database_put(database, &change->row, change->object))
            return false;
    }
    return (!store->is_tight || database_reserve_growth(database)) && database_commit(database);
}

static void conclude(struct store *store, struct change *change, bool committed)
{
    store->queued_bytes -= memory_of(change);
    if (change->kind == CHANGE_SYNC) {
        change->failed = !committed || !database_sync(store->database);
        sem_post(&change->synced);
        return;
    }
    if (change->object)
        store->options.written(store->options.context, change->object, change->stamp,
                               committed && !change->failed);
    else if (!committed && store->owed.length < MAX_OWED_DELETES * sizeof change->row.id)
        buffer_append(&store->owed, &change->row.id, sizeof change->row.id);
    object_release(change->object);
    free(change);
}

/* The start reads only part of the index, so damage to the rest shows when a change meets it. */
static void recover(struct store *store)
{
    struct error error;
    bool is_damaged = database_roll_back(store->database, &error) == DATABASE_DAMAGED;
    store->tries_at_damage = is_damaged ? store->tries_at_damage + 1 : 0;
    if (store->tries_at_damage < MOST_TRIES_AT_DAMAGE || !database_empty(store->database, &error)) {
        log_recurring("cannot write to %s, so replies are not cached: %s", store->path,
                      error.message);
        return;
    }
    log_warning("%s is damaged (%s); going on with an empty cache", store->path, error.message);
    store->tries_at_damage = 0;
    pulse_rest();
    store->options.emptied(store->options.context);
}

static void apply_batch(struct store *store, struct list *batch)
{
    change_files(store, batch);
    list_each (link, batch) {
        const struct change *change = change_of(link);
        store->row_bytes += change->row_growth;
        store->file_bytes += file_growth(change);
        store->unlisted_bytes -= MAX(0, own_file_growth(change));
    }
    int64_t overhead = store->overhead;
    bool committed = change_rows(store, batch);
    if (committed) {
        store->tries_at_damage = 0;
        measure_overhead(store);
    } else {
        recover(store);
    }
    for (struct list_link *link; (link = list_shift(batch));)
        conclude(store, change_of(link), committed);
    pulse_rest();
    if (store->overhead > overhead)
        store->options.grown(store->options.context);
}

static void *write_changes(void *argument)
{
    struct store *store = argument;
    for (struct list batch = {0}; take_batch(store, &batch);) {
        pulse_take(store->options.pulse);
        if (batch.first || store->owed.length)
            apply_batch(store, &batch);
        if (clock_steady() >= store->next_measuring)
            measure_room(store);
        pulse_rest();
    }
    return NULL;
}

static void enqueue(struct store *store, struct change *change)
{
    store->queued_bytes += memory_of(change);
    store->unlisted_bytes += MAX(0, own_file_growth(change));
    pthread_mutex_lock(&store->lock);
    store->queued_weight += weight_of(change);
    /* The room of an evicted file may be written to at once. */
    store->is_awaited |=
        change->kind == CHANGE_SYNC || (store->is_tight && own_file_growth(change) < 0);
    bool is_news = !store->queue.first || is_batch_due(store);
    list_append(&store->queue, &change->link);
    pthread_mutex_unlock(&store->lock);
    if (is_news)
        pthread_cond_signal(&store->changed);
}

/*
 * The queue must not keep a body's file open. If the object is evicted meanwhile, an open file
 * would still count toward the capacity, and the cache would evict one object after another in
 * vain.
 */
static struct object *retain_without_file(struct object *object)
{
    if (object->size <= BODY_MEMORY_LIMIT)
        return object_retain(object);
    struct object *copy = object_with_body(object, body_of_bytes(SPAN("")));
    copy->size = object->size;
    return copy;
}

void store_put(struct store *store, const struct row *row, struct object *object,
               int64_t replaced_footprint, unsigned stamp)
{
    struct change *change = memory_allocate(sizeof *change);
    *change = (struct change){
        .kind = replaced_footprint ? CHANGE_RENEW : CHANGE_ADD,
        .row = *row,
        .object = retain_without_file(object),
        .stamp = stamp,
        .row_growth = replaced_footprint ? row->footprint - replaced_footprint : row_footprint(row),
    };
    enqueue(store, change);
}

void store_delete(struct store *store, const struct row *row)
{
    struct change *change = memory_allocate(sizeof *change);
    *change =
        (struct change){.kind = CHANGE_DELETE, .row = *row, .row_growth = -row_footprint(row)};
    enqueue(store, change);
}

bool store_secure(struct store *store, const int64_t *ids, size_t count)
{
    struct change change = {.kind = CHANGE_SYNC};
    sem_init(&change.synced, 0, 0);
    enqueue(store, &change);
    pulse_rest(); /* The store's thread has its own. */
    while (sem_wait(&change.synced) != 0)
        continue;
    sem_destroy(&change.synced);
    bool secure = !change.failed;
    for (size_t i = 0; secure && i < count; i++)
        secure = (i && ids[i] == ids[i - 1]) || folder_sync_body(store->options.folder, ids[i]);
    return secure;
}

struct opening {
    struct store *store;
    struct buffer file_ids;
    struct row last_packed;
};

static void note_row(void *context, const struct row *row)
{
    struct opening *opening = context;
    struct store *store = opening->store;
    int64_t file_id = store_file_id(row->id, row->place);
    store->unused_id = MAX(store->unused_id, MAX(row->id, file_id) + 1);
    store->row_bytes += row_footprint(row);
    store->file_bytes += row->footprint - row_footprint(row);
    if (!database_holds_body(row->size, row->place) &&
        file_id != pack_of(opening->last_packed.place))
        buffer_append(&opening->file_ids, &file_id, sizeof file_id);
    if (row->place > opening->last_packed.place)
        opening->last_packed = *row;
    store->options.found(store->options.context, row);
}

static enum database_result read_index(struct store *store, struct error *error)
{
    struct opening opening = {.store = store};
    store->unused_id = 1;
    store->row_bytes = store->file_bytes = 0;
    enum database_result result =
        database_open(&store->database, store->path, store->log_limit, error);
    if (result == DATABASE_OK)
        result = database_scan(store->database, note_row, &opening, error);
    if (result == DATABASE_OK) {
        size_t strays =
            folder_sweep(store->options.folder, (int64_t *)(void *)opening.file_ids.data,
                         opening.file_ids.length / sizeof(int64_t));
        if (strays)
            log_info("removed %zu files that the index does not know", strays);
        if (opening.last_packed.place)
            packs_cut_after(store->options.folder, opening.last_packed.place,
                            opening.last_packed.size);
    } else {
        database_close(store->database);
    }
    buffer_free(&opening.file_ids);
    return result;
}

static void raise_next_id(const struct store *store)
{
    _Atomic int64_t *next_id = store->options.next_id;
    int64_t seen = *next_id;
    while (seen < store->unused_id &&
           !atomic_compare_exchange_weak(next_id, &seen, store->unused_id))
        continue;
}

bool store_discard(const struct folder *folder, struct error *error)
{
    char *path = memory_format("%s/index.db", folder->path);
    database_destroy(path);
    bool is_gone = (access(path, F_OK) != 0 && errno == ENOENT && files_sync(folder->path)) ||
                   FAIL(error, "cannot remove %s", path);
    free(path);
    return is_gone;
}

enum database_result store_open(struct store **opened, const struct store_options *options,
                                struct error *error)
{
    struct store *store = memory_zeroed(1, sizeof *store);
    store->options = *options;
    store->path = memory_format("%s/index.db", options->folder->path);
    int64_t size = MIN(options->capacity, disk_room_total(options->folder));
    store->log_limit = MAX(SHORTEST_LOG, MIN(size / 32, LONGEST_LOG));
    disk_room_make_way(options->folder);
    enum database_result result = read_index(store, error);
    if (result == DATABASE_DAMAGED) {
        log_warning("%s is damaged (%s); starting with an empty cache", store->path,
                    error->message);
        options->voided(options->context);
        database_destroy(store->path);
        result = read_index(store, error);
    }
    if (result != DATABASE_OK) {
        error_prefix(error, "cannot open %s", store->path);
        free(store->path);
        free(store);
        return result;
    }
    raise_next_id(store);
    measure_overhead(store);
    store->shares_packs = packs_can_share(options->folder, store->unused_id);
    pthread_mutex_init(&store->lock, NULL);
    pthread_condattr_t steady;
    pthread_condattr_init(&steady);
    pthread_condattr_setclock(&steady, CLOCK_MONOTONIC);
    pthread_cond_init(&store->changed, &steady);
    pthread_condattr_destroy(&steady);
    store->room = disk_room_open(options->folder, options->capacity, 2 * store->log_limit);
    *opened = store;
    return DATABASE_OK;
}

void store_start(struct store *store)
{
    measure_room(store);
    store->thread = thread_start("store", write_changes, store);
}

void store_close(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    store->closing = true;
    pthread_cond_signal(&store->changed);
    pthread_mutex_unlock(&store->lock);
    pulse_rest();
    pthread_join(store->thread, NULL);
    pulse_beat();
    while (store->reader_count)
        database_reader_close(store->readers[--store->reader_count]);
    disk_room_close(&store->room);
    database_close(store->database);
    pthread_cond_destroy(&store->changed);
    pthread_mutex_destroy(&store->lock);
    buffer_free(&store->owed);
    free(store->path);
    free(store);
}

int64_t store_new_place(struct store *store, int64_t size)
{
    if (size <= LARGEST_BLOB || size > BODY_MEMORY_LIMIT)
        return 0;
    int64_t used = store->next_place % PACK_BLOCKS;
    if (!used || used + pack_blocks(size) > PACK_BLOCKS || !store->shares_packs)
        store->next_place = (*store->options.next_id)++ * PACK_BLOCKS;
    store->next_place += pack_blocks(size);
    return store->next_place - pack_blocks(size);
}

int64_t store_overhead(const struct store *store)
{
    return store->overhead;
}

int64_t store_unlisted_bytes(const struct store *store)
{
    return store->unlisted_bytes;
}

bool store_is_behind(const struct store *store)
{
    return store->queued_bytes > LONGEST_QUEUE;
}

bool store_is_busy(const struct store *store)
{
    return store->queued_bytes > LONGEST_QUEUE / 4;
}

enum database_result store_load_head(struct store *store, int64_t id, struct object **object)
{
    *object = NULL;
    pthread_mutex_lock(&store->lock);
    struct database_reader *reader =
        store->reader_count ? store->readers[--store->reader_count] : NULL;
    pthread_mutex_unlock(&store->lock);
    if (!reader && !(reader = database_reader_open(store->path)))
        return DATABASE_FAILED;
    enum database_result result = database_read(reader, id, object);
    pthread_mutex_lock(&store->lock);
    assert(store->reader_count < MAX_IDLE_READERS); /* one for each thread that reads */
    store->readers[store->reader_count++] = reader;
    pthread_mutex_unlock(&store->lock);
    return result;
}

static bool file_matches(int fd, const struct object *object)
{
    char *block = memory_allocate(BODY_MEMORY_LIMIT);
    XXH3_state_t *sum = XXH3_createState();
    bool readable = XXH3_64bits_reset(sum) == XXH_OK;
    for (int64_t offset = 0; readable && offset < object->size; offset += BODY_MEMORY_LIMIT) {
        pulse_beat();
        size_t length = (size_t)MIN(object->size - offset, BODY_MEMORY_LIMIT);
        readable = files_read_at(fd, block, length, offset) &&
                   XXH3_64bits_update(sum, block, length) == XXH_OK;
    }
    bool matches = readable && XXH3_64bits_digest(sum) == object->checksum;
    XXH3_freeState(sum);
    free(block);
    return matches;
}

static enum database_result read_file(const struct store *store, struct object *object, bool verify)
{
    int fd = folder_open_body(store->options.folder, store_file_id(object->id, object->place));
    if (fd < 0)
        return errno == EMFILE || errno == ENFILE || errno == ENOMEM ? DATABASE_FAILED
                                                                     : DATABASE_DAMAGED;
    struct stat status;
    bool whole = object->place || (fstat(fd, &status) == 0 && status.st_size == object->size);
    if (whole && object->size <= BODY_MEMORY_LIMIT) {
        if (object->place) /* or the kernel would read its neighbours too */
            posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
        object->body = body_read(fd, pack_offset(object->place), (size_t)object->size);
    } else if (whole && (!verify || file_matches(fd, object))) {
        object->body =
            body_of_file(body_file_adopt(store->options.files, object->id, fd), object->size);
        return DATABASE_OK;
    }
    close(fd);
    return object->body ? DATABASE_OK : DATABASE_DAMAGED;
}

static bool memory_matches(const struct object *object)
{
    struct span bytes = body_bytes(object->body);
    return !bytes.data || ((int64_t)bytes.length == object->size &&
                           XXH3_64bits(bytes.data, bytes.length) == object->checksum);
}

enum database_result store_load(struct store *store, int64_t id, bool verify,
                                struct object **object)
{
    enum database_result result = store_load_head(store, id, object);
    if (result == DATABASE_OK && !(*object)->body)
        result = read_file(store, *object, verify);
    if (result == DATABASE_OK && !memory_matches(*object))
        result = DATABASE_DAMAGED;
    if (result != DATABASE_OK) {
        object_release(*object);
        *object = NULL;
    }
    return result;
}
