#include "surrogated/body/body_private.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/param.h>
#include <sys/uio.h>
#include <unistd.h>

#include "common/base/files.h"
#include "common/base/memory.h"
#include "common/base/units.h"

#define CHUNK_SIZE (64 * KIB)
#define SMALLEST_RELAYED_CHUNK (4 * KIB)

/* How much may wait in memory for the disk, and for the slowest reader of a relayed body. */
#define KEPT_WINDOW (2 * MIB)
#define RELAYED_WINDOW (256 * KIB)

/* While the payer's budget is tight, a relayed body has this window and grows by this step. */
#define TIGHT_WINDOW (4 * KIB)
#define TIGHT_STEP (16 * KIB)

enum {
    CHUNKS_A_WRITE = KEPT_WINDOW / CHUNK_SIZE
};

_Static_assert(KEPT_WINDOW > BODY_SPILL_STEP && BODY_SPILL_STEP > BODY_MEMORY_LIMIT,
               "a body must spill before it is full");

struct chunk *chunk_create(int64_t offset, size_t capacity)
{
    struct chunk *chunk = memory_allocate(sizeof *chunk + capacity);
    *chunk = (struct chunk){.offset = offset, .capacity = capacity};
    return chunk;
}

void chunk_release(struct chunk *chunk)
{
    if (chunk && references_drop(&chunk->references))
        memory_recycle(chunk);
}

struct body *body_create(struct task *producer, struct budget_account *payer)
{
    struct body *body = memory_zeroed(1, sizeof *body);
    pthread_mutex_init(&body->lock, NULL);
    body->expected = BODY_UNKNOWN_SIZE;
    body->producer = producer;
    body->payer = budget_retain(payer);
    return body;
}

/* Takes over a reference to the chunk or the file. */
static struct body *create_frozen(int64_t size, struct chunk *chunk, struct body_file *file)
{
    struct body *body = body_create(NULL, NULL);
    body->frozen = true;
    body->state = BODY_STATE_COMPLETE;
    body->length = body->expected = size;
    body->first = body->last = chunk;
    body->file = file;
    body->spilled = file ? size : 0;
    return body;
}

static void chunk_append(struct chunk *chunk, const char *data, size_t length)
{
    if (length)
        memcpy(chunk->data + chunk->length, data, length);
    chunk->length += length;
}

struct body *body_of_bytes(struct span bytes)
{
    struct chunk *chunk = chunk_create(0, bytes.length);
    chunk_append(chunk, bytes.data, bytes.length);
    return create_frozen((int64_t)bytes.length, chunk, NULL);
}

struct body *body_read(int fd, int64_t offset, size_t length)
{
    struct chunk *chunk = chunk_create(0, length);
    chunk->length = length;
    if (files_read_at(fd, chunk->data, length, offset))
        return create_frozen((int64_t)length, chunk, NULL);
    chunk_release(chunk);
    return NULL;
}

struct body *body_of_file(struct body_file *file, int64_t size)
{
    return create_frozen(size, NULL, file);
}

struct body *body_freeze(struct body *body)
{
    pthread_mutex_lock(&body->lock);
    assert(!body->relayed && body->spilled == (body->file ? body->length : 0));
    struct chunk *whole = NULL;
    if (body->file) {
        references_add(&body->file->references);
    } else if (body->first && (int64_t)body->first->capacity == body->length) {
        whole = body->first;
        references_add(&whole->references);
    } else {
        whole = chunk_create(0, (size_t)body->length);
        for (const struct chunk *chunk = body->first; chunk; chunk = chunk->next)
            chunk_append(whole, chunk->data, chunk->length);
    }
    struct body *frozen = create_frozen(body->length, whole, body->file);
    pthread_mutex_unlock(&body->lock);
    return frozen;
}

struct body *body_retain(struct body *body)
{
    references_add(&body->references);
    return body;
}

static void drop_first_chunk(struct body *body)
{
    struct chunk *chunk = body->first;
    body->first = chunk == body->last ? NULL : chunk->next;
    if (!body->first)
        body->last = NULL;
    budget_charge(body->payer, -(int64_t)chunk->capacity);
    chunk_release(chunk);
}

void body_release(struct body *body)
{
    if (!body || !references_drop(&body->references))
        return;
    while (body->first)
        drop_first_chunk(body);
    body_file_release(body->file);
    budget_release(body->payer);
    pthread_mutex_destroy(&body->lock);
    memory_recycle(body);
}

int64_t body_size(struct body *body)
{
    if (body->frozen)
        return body->length;
    pthread_mutex_lock(&body->lock);
    int64_t size = body->state == BODY_STATE_COMPLETE ? body->length : body->expected;
    pthread_mutex_unlock(&body->lock);
    return size;
}

int64_t body_length(struct body *body)
{
    if (body->frozen)
        return body->length;
    pthread_mutex_lock(&body->lock);
    int64_t length = body->length;
    pthread_mutex_unlock(&body->lock);
    return length;
}

struct span body_bytes(const struct body *body)
{
    assert(body->frozen);
    return body->first ? (struct span){body->first->data, body->first->length} : (struct span){0};
}

bool body_keeps(const struct body *body, const struct piece *piece)
{
    struct span bytes = body->frozen ? body_bytes(body) : (struct span){0};
    return bytes.data && (uintptr_t)piece->data - (uintptr_t)bytes.data < bytes.length;
}

struct whole_read {
    struct errand errand;
    struct body *body;
    struct body *copy;
};

static void read_whole(struct errand *errand)
{
    struct whole_read *read = CONTAINER_OF(errand, struct whole_read, errand);
    read->copy = body_read(read->body->file->fd, 0, (size_t)read->body->length);
}

static void destroy_whole_read(struct errand *errand)
{
    struct whole_read *read = CONTAINER_OF(errand, struct whole_read, errand);
    body_release(read->copy);
    body_release(read->body);
    free(read);
}

struct body *body_in_memory(struct body *body)
{
    assert(body->frozen);
    if (!body->file)
        return body_retain(body);
    struct whole_read *read = memory_allocate(sizeof *read);
    *read = (struct whole_read){.errand = {.run = read_whole, .destroy = destroy_whole_read},
                                .body = body_retain(body)};
    errands_begin(body_files_disk(body->file->owner), &read->errand);
    struct body *copy = errand_await(&read->errand) && read->copy ? body_retain(read->copy) : NULL;
    errand_release(&read->errand);
    return copy;
}

void body_set_resident(struct body *body, bool is_resident)
{
    body->is_resident = is_resident;
}

void body_add_burden(const struct body *body, struct body_burden *burden)
{
    const struct body_file *file = body->file;
    if (file)
        burden->disk += file->removed_size;
    else if (body->frozen && !body->is_resident)
        burden->memory += body->length;
}

static bool is_abandoned(const struct body *body)
{
    return body->relayed && !body->readers.first;
}

static struct body_reader *reader_of(struct list_link *link)
{
    return CONTAINER_OF(link, struct body_reader, waiter.link);
}

/* Where the slowest reader is; or with `or_may_return`, from where it may yet read again. */
static int64_t slowest_position(const struct body *body, bool or_may_return)
{
    int64_t slowest = INT64_MAX;
    list_each (link, &body->readers) {
        const struct body_reader *reader = reader_of(link);
        slowest = MIN(slowest, or_may_return && reader->holds_start ? 0 : reader->position);
    }
    return slowest;
}

static size_t room_of(const struct body *body)
{
    int64_t in_memory = body->first ? body->length - body->first->offset : 0;
    if (!body->relayed || !budget_is_tight(body->payer))
        return in_memory < (body->relayed ? RELAYED_WINDOW : KEPT_WINDOW) ? CHUNK_SIZE : 0;
    int64_t unread = MIN(in_memory, body->length - slowest_position(body, false));
    return unread < TIGHT_WINDOW ? TIGHT_STEP : 0;
}

/* A relayed body also drops a chunk that has room left, so that an idle stream holds none. */
void body_trim(struct body *body)
{
    int64_t slowest = body->relayed ? slowest_position(body, true) : 0;
    int64_t needed_from = MAX(body->spilled, slowest);
    if (body->relayed && body->file && body->file->removed_size && slowest >= body->spilled)
        body_file_empty(body->file);
    while (body->first && body->first->offset + (int64_t)body->first->length <= needed_from &&
           (body->relayed || body->first->length == body->first->capacity))
        drop_first_chunk(body);
    if (body->producer && (is_abandoned(body) || (body->producer_waits && room_of(body)))) {
        body->producer_waits = false;
        task_post(body->producer);
    }
}

static void wake_readers(struct body *body, bool all)
{
    list_each (link, &body->readers) {
        struct body_reader *reader = reader_of(link);
        if (all || reader->waiting)
            task_post(reader->waiter.task);
        reader->waiting = false;
    }
}

void body_expect(struct body *body, int64_t size)
{
    pthread_mutex_lock(&body->lock);
    body->expected = size;
    pthread_mutex_unlock(&body->lock);
}

/* A small body of known size gets one exact chunk, which body_freeze then need not copy. */
static void add_chunk(struct body *body, int64_t coming)
{
    int64_t left = body->expected - body->length;
    bool in_one_piece = !body->relayed && body->expected <= BODY_MEMORY_LIMIT;
    int64_t usual =
        body->relayed ? MIN(MAX(coming, SMALLEST_RELAYED_CHUNK), CHUNK_SIZE) : CHUNK_SIZE;
    int64_t capacity = left > 0 && (in_one_piece || left < usual) ? left : usual;
    struct chunk *chunk = chunk_create(body->length, (size_t)capacity);
    budget_charge(body->payer, capacity);
    *(body->last ? &body->last->next : &body->first) = chunk;
    body->last = chunk;
}

void body_append(struct body *body, struct span bytes)
{
    pthread_mutex_lock(&body->lock);
    assert(body->state == BODY_STATE_GROWING);
    while (bytes.length) {
        if (!body->last || body->last->length == body->last->capacity)
            add_chunk(body, (int64_t)bytes.length);
        size_t taken = MIN(bytes.length, body->last->capacity - body->last->length);
        chunk_append(body->last, bytes.data, taken);
        body->length += (int64_t)taken;
        bytes = span_skip(bytes, taken);
    }
    if (body->relayed)
        body_trim(body); /* a reader's range may start further on */
    wake_readers(body, false);
    pthread_mutex_unlock(&body->lock);
}

size_t body_room(struct body *body)
{
    pthread_mutex_lock(&body->lock);
    size_t room = room_of(body);
    body->producer_waits = room == 0;
    pthread_mutex_unlock(&body->lock);
    return room;
}

bool body_has_readers(struct body *body)
{
    pthread_mutex_lock(&body->lock);
    bool has_readers = body->readers.first != NULL;
    pthread_mutex_unlock(&body->lock);
    return has_readers;
}

bool body_has_several_readers(struct body *body)
{
    pthread_mutex_lock(&body->lock);
    bool has_several = body->readers.first && body->readers.first->next;
    pthread_mutex_unlock(&body->lock);
    return has_several;
}

bool body_is_abandoned(struct body *body)
{
    pthread_mutex_lock(&body->lock);
    bool abandoned = is_abandoned(body);
    pthread_mutex_unlock(&body->lock);
    return abandoned;
}

void body_relay(struct body *body)
{
    pthread_mutex_lock(&body->lock);
    body->relayed = true;
    body_trim(body);
    pthread_mutex_unlock(&body->lock);
}

void body_keep(struct body *body)
{
    pthread_mutex_lock(&body->lock);
    assert(body->length == 0);
    body->relayed = false;
    pthread_mutex_unlock(&body->lock);
}

void body_shed_stalled(struct body *body)
{
    pthread_mutex_lock(&body->lock);
    bool one_waits = false;
    list_each (link, &body->readers)
        one_waits |= reader_of(link)->waiting && reader_of(link)->position == body->length;
    list_each (link, &body->readers) {
        struct body_reader *reader = reader_of(link);
        if (body->relayed && one_waits && !reader->waiting &&
            reader->checked_position == reader->position + 1) {
            reader->is_shed = true;
            list_remove(&body->readers, link);
            task_post(reader->waiter.task);
        }
        reader->checked_position = reader->position + 1;
    }
    body_trim(body);
    pthread_mutex_unlock(&body->lock);
}

void body_wake_readers(struct body *body)
{
    pthread_mutex_lock(&body->lock);
    wake_readers(body, true);
    pthread_mutex_unlock(&body->lock);
}

void body_end(struct body *body, bool complete)
{
    pthread_mutex_lock(&body->lock);
    if (body->state == BODY_STATE_GROWING) {
        body->state = complete ? BODY_STATE_COMPLETE : BODY_STATE_FAILED;
        body->producer = NULL;
        wake_readers(body, true);
    }
    pthread_mutex_unlock(&body->lock);
}

void body_attach_file(struct body *body, struct body_file *file)
{
    pthread_mutex_lock(&body->lock);
    body->file = file;
    pthread_mutex_unlock(&body->lock);
}

/* With the lock held. Takes a reference to each chunk that it lists. */
static int list_unspilled(const struct body *body, int64_t until, struct chunk **chunks,
                          struct iovec *parts)
{
    int count = 0;
    for (struct chunk *chunk = body->first;
         chunk && chunk->offset < until && count < CHUNKS_A_WRITE; chunk = chunk->next) {
        int64_t start = MAX(body->spilled, chunk->offset);
        int64_t end = MIN(until, chunk->offset + (int64_t)chunk->length);
        references_add(&chunk->references);
        chunks[count] = chunk;
        parts[count++] =
            (struct iovec){chunk->data + (start - chunk->offset), (size_t)(end - start)};
    }
    return count;
}

bool body_spill(struct body *body, int64_t until)
{
    int cause = 0;
    pthread_mutex_lock(&body->lock);
    while (!cause && !body->relayed && body->spilled < until) {
        struct chunk *chunks[CHUNKS_A_WRITE];
        struct iovec parts[CHUNKS_A_WRITE];
        int count = list_unspilled(body, until, chunks, parts);
        int64_t offset = body->spilled;
        pthread_mutex_unlock(&body->lock);
        ssize_t written = pwritev(body->file->fd, parts, count, offset);
        cause = written > 0 ? 0 : written < 0 ? errno : ENOSPC;
        while (count)
            chunk_release(chunks[--count]);
        pthread_mutex_lock(&body->lock);
        body->spilled += MAX(written, 0);
        body_trim(body);
    }
    pthread_mutex_unlock(&body->lock);
    errno = cause;
    return !cause;
}
