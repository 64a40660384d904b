#include "surrogated/body/body_private.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/uio.h>
#include <unistd.h>

#include "common/base/clock.h"
#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "surrogated/runtime/incidents.h"

#define PROBED_WINDOW MIB
#define LARGEST_PROBED_WHOLE (16 * MIB)
#define PROBE_LIFETIME (100 * MILLISECOND)
#define COLD_READ_SIZE (256 * KIB)

/* A read of bytes that are not in the page cache, which a disk thread makes. */
struct cold_read {
    struct errand errand;
    struct body *body;
    int fd;
    int64_t offset;
    size_t length;
    struct chunk
        *chunk; /* NULL if the bytes are in the page cache now; empty if they were not read */
    struct body_reader *reader; /* NULL once it has closed */
};

/* A frozen body never changes, so its readers need neither its lock nor a place in its list. */
static void lock(struct body *body)
{
    if (!body->frozen)
        pthread_mutex_lock(&body->lock);
}

static void unlock(struct body *body)
{
    if (!body->frozen)
        pthread_mutex_unlock(&body->lock);
}

bool body_reader_open(struct body_reader *reader, struct body *body, struct task *wake)
{
    *reader = (struct body_reader){.end = INT64_MAX, .waiter.task = wake};
    lock(body);
    bool has_start = !body->relayed || body->length == 0 || (body->first && !body->first->offset);
    if (has_start && !body->frozen)
        list_append(&body->readers, &reader->waiter.link);
    unlock(body);
    if (has_start)
        reader->body = body_retain(body);
    return has_start;
}

static void move_to(struct body_reader *reader, int64_t position)
{
    struct body *body = reader->body;
    lock(body);
    reader->position = position;
    if (body->relayed)
        body_trim(body);
    unlock(body);
}

void body_reader_hold_start(struct body_reader *reader, bool holds)
{
    struct body *body = reader->body;
    lock(body);
    reader->holds_start = holds;
    if (body->relayed)
        body_trim(body);
    unlock(body);
}

void body_reader_select(struct body_reader *reader, int64_t start, int64_t end)
{
    reader->end = end;
    move_to(reader, start);
}

void body_reader_await_end(struct body_reader *reader)
{
    body_reader_select(reader, INT64_MAX - 1, INT64_MAX);
}

void body_reader_advance(struct body_reader *reader, size_t length)
{
    move_to(reader, reader->position + (int64_t)length);
}

static void hold_chunk(struct body_reader *reader, struct chunk *chunk)
{
    chunk_release(reader->chunk);
    reader->chunk = chunk;
}

/* Mapping a page does not read it. */
static bool is_resident(int fd, int64_t offset)
{
    void *page = mmap(NULL, 1, PROT_READ, MAP_SHARED, fd, offset - offset % getpagesize());
    if (page == MAP_FAILED)
        return false;
    unsigned char state;
    bool is_there = mincore(page, 1, &state) == 0 && state & 1;
    munmap(page, 1);
    return is_there;
}

/* tmpfs and overlayfs cannot read without waiting. */
static bool is_in_page_cache(int fd, int64_t offset)
{
    char byte;
    ssize_t got = preadv2(fd, &(struct iovec){&byte, 1}, 1, offset, RWF_NOWAIT);
    return got == 1 || (got < 0 && errno == EOPNOTSUPP && is_resident(fd, offset));
}

/* If the page cache has kept the bytes, a slow reader need not hold a copy. */
static void run_cold_read(struct errand *errand)
{
    struct cold_read *read = CONTAINER_OF(errand, struct cold_read, errand);
    struct chunk *chunk = chunk_create(read->offset, read->length);
    if (files_read_at(read->fd, chunk->data, chunk->capacity, chunk->offset))
        chunk->length = chunk->capacity;
    else
        log_recurring("cannot read a stored body: %s", strerror(errno));
    if (chunk->length != chunk->capacity)
        incident_count(INCIDENT_READ_FAILURE);
    if (chunk->length && is_in_page_cache(read->fd, read->offset) &&
        is_in_page_cache(read->fd, read->offset + (int64_t)read->length - 1))
        chunk_release(chunk);
    else
        read->chunk = chunk;
}

static void finish_cold_read(struct errand *errand)
{
    struct cold_read *read = CONTAINER_OF(errand, struct cold_read, errand);
    struct body_reader *reader = read->reader;
    if (!reader)
        return;
    reader->cold_read = NULL;
    reader->broken = !errand->has_run || (read->chunk && read->chunk->length == 0);
    if (!reader->broken && !read->chunk)
        reader->cached_until = read->offset + (int64_t)read->length;
    if (!reader->broken) {
        hold_chunk(reader, read->chunk);
        read->chunk = NULL;
    }
    task_post(reader->waiter.task);
}

static void destroy_cold_read(struct errand *errand)
{
    struct cold_read *read = CONTAINER_OF(errand, struct cold_read, errand);
    chunk_release(read->chunk);
    body_release(read->body);
    free(read);
}

static enum body_status break_off(struct body_reader *reader)
{
    reader->broken = true;
    return BODY_FAILED;
}

static enum body_status begin_cold_read(struct body_reader *reader, const struct body_file *file,
                                        int64_t until)
{
    struct cold_read *read = memory_allocate(sizeof *read);
    *read = (struct cold_read){
        .errand = {.run = run_cold_read, .done = finish_cold_read, .destroy = destroy_cold_read},
        .body = body_retain(reader->body),
        .fd = file->fd,
        .offset = reader->position,
        .length = (size_t)MIN(until - reader->position, COLD_READ_SIZE),
        .reader = reader,
    };
    if (errands_submit(body_files_disk(file->owner), &read->errand))
        reader->cold_read = read;
    errand_release(&read->errand);
    return reader->cold_read ? BODY_WAIT : break_off(reader);
}

/* A file that is asked for whole is probed whole, and those who follow closely go by that. */
static bool is_warm(const struct body_reader *reader, struct body_file *file, int64_t until)
{
    if (!reader->body->frozen)
        return false;
    int64_t now = clock_steady();
    if (now < file->warm_until)
        return true;
    if (reader->position > 0 || until < reader->body->length || until > LARGEST_PROBED_WHOLE)
        return false;
    for (int64_t offset = 0; offset < until + PROBED_WINDOW - 1; offset += PROBED_WINDOW)
        if (!is_in_page_cache(file->fd, MIN(offset, until - 1)))
            return false;
    file->warm_until = now + PROBE_LIFETIME;
    return true;
}

/*
 * sendfile would block the loop on pages that are not in memory. The two ends of a window stand
 * for all of it, since the kernel reads and drops a file's pages in runs.
 */
static enum body_status peek_file(struct body_reader *reader, struct body_file *file, int64_t until,
                                  struct piece *piece)
{
    if (errands_are_refused(body_files_disk(file->owner)))
        return break_off(reader);
    int64_t position = reader->position;
    bool is_all_there = is_warm(reader, file, until);
    if (!is_all_there && position >= reader->cached_until) {
        int64_t window_end = MIN(until, position + PROBED_WINDOW);
        if (is_in_page_cache(file->fd, position) && is_in_page_cache(file->fd, window_end - 1))
            reader->cached_until = window_end;
    }
    if (is_all_there || position < reader->cached_until) {
        *piece = (struct piece){
            .length = (size_t)((is_all_there ? until : reader->cached_until) - position),
            .fd = file->fd,
            .offset = position};
        return BODY_READY;
    }
    return begin_cold_read(reader, file, until);
}

static bool chunk_has(const struct chunk *chunk, int64_t position)
{
    return chunk && position >= chunk->offset && position < chunk->offset + (int64_t)chunk->length;
}

/* With the lock held. NULL if the byte at the reader's position is only in the file. */
static const struct chunk *find_chunk(struct body_reader *reader)
{
    struct body *body = reader->body;
    if (chunk_has(reader->chunk, reader->position))
        return reader->chunk;
    struct chunk *chunk = body->first;
    if (!chunk || reader->position < chunk->offset)
        return NULL;
    if (body->frozen)
        return chunk;
    while (!chunk_has(chunk, reader->position))
        chunk = chunk->next;
    references_add(&chunk->references);
    hold_chunk(reader, chunk);
    return chunk;
}

enum body_status body_reader_peek(struct body_reader *reader, struct piece *piece)
{
    struct body *body = reader->body;
    if (reader->broken)
        return BODY_FAILED;
    if (reader->position >= reader->end)
        return BODY_END;
    if (reader->cold_read)
        return BODY_WAIT;

    lock(body);
    bool withheld = body->state != BODY_STATE_COMPLETE && body->length == body->expected;
    int64_t until = MIN(body->length - withheld, reader->end);
    enum body_status status = BODY_READY;
    struct body_file *file = NULL;
    const struct chunk *chunk;
    if (reader->is_shed) {
        status = BODY_FAILED;
    } else if (reader->position >= until) {
        hold_chunk(reader, NULL);
        reader->waiting = body->state == BODY_STATE_GROWING;
        status = reader->waiting                      ? BODY_WAIT
                 : body->state == BODY_STATE_COMPLETE ? BODY_END
                                                      : BODY_FAILED;
    } else if ((chunk = find_chunk(reader))) {
        until = MIN(until, chunk->offset + (int64_t)chunk->length);
        *piece = (struct piece){.data = chunk->data + (reader->position - chunk->offset),
                                .length = (size_t)(until - reader->position)};
    } else {
        file = body->file;
        assert(file);
        hold_chunk(reader, NULL);
        until = MIN(until, body->spilled);
    }
    unlock(body);
    return file ? peek_file(reader, file, until, piece) : status;
}

void body_reader_add_burden(const struct body_reader *reader, const struct body *counted,
                            struct body_burden *burden)
{
    if (!reader->body)
        return;
    if (reader->body != counted)
        body_add_burden(reader->body, burden);
    if (reader->chunk && reader->body->frozen)
        burden->memory += (int64_t)reader->chunk->capacity;
}

void body_reader_move(struct body_reader *to, struct body_reader *from)
{
    struct body *body = from->body;
    assert(!body->frozen && !from->cold_read);
    pthread_mutex_lock(&body->lock);
    list_remove(&body->readers, &from->waiter.link);
    *to = *from;
    list_append(&body->readers, &to->waiter.link);
    pthread_mutex_unlock(&body->lock);
    *from = (struct body_reader){0};
}

void body_reader_close(struct body_reader *reader)
{
    struct body *body = reader->body;
    if (!body)
        return;
    if (!body->frozen) {
        pthread_mutex_lock(&body->lock);
        list_remove(&body->readers, &reader->waiter.link);
        body_trim(body);
        pthread_mutex_unlock(&body->lock);
    }
    if (reader->cold_read)
        reader->cold_read->reader = NULL;
    chunk_release(reader->chunk);
    body_release(body);
    *reader = (struct body_reader){0};
}
