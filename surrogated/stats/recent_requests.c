#include "surrogated/stats/recent_requests.h"

#include <assert.h>
#include <pthread.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <sys/param.h>

#include "common/base/clock.h"
#include "common/base/memory.h"

enum {
    BLOCK_ROOM = 16 * 1024 - 64,
    STAMPS_A_TICK = 256 /* A stamp counts microseconds, and ends with its worker's number. */
};

/* Its texts follow it, and then padding up to the next entry. */
struct entry {
    int64_t stamp;
    struct access_facts facts;
    uint16_t lengths[ACCESS_TEXT_COUNT];
    char texts[];
};

struct block {
    struct block *next;     /* the one that became full after it */
    _Atomic size_t used;    /* What lies below this never changes while a view is open. */
    _Atomic int64_t newest; /* stamp */
    int64_t newest_time;    /* wall */
    alignas(struct entry) char room[BLOCK_ROOM];
};

_Static_assert(sizeof(struct entry) + (size_t)ACCESS_TEXT_COUNT * ACCESS_LONGEST_TEXT < BLOCK_ROOM,
               "any entry fits in a block");

struct writer {
    pthread_mutex_t lock; /* held from choosing a stamp until its entry is there */
    int64_t last_tick;
    struct block *block; /* replaced under the common lock too */
    char apart[64];      /* keeps two workers off one cache line */
};

struct recent_requests {
    int64_t tick_offset; /* from the steady clock to the wall clock of the start */
    size_t most_full;
    size_t writer_count;

    pthread_mutex_t lock; /* guards the rest, and comes after a writer's */
    struct block *oldest; /* of the full ones */
    struct block *youngest;
    size_t full_count;
    int64_t complete_after;
    int64_t since;
    bool is_viewed;
    struct block *dropped; /* the first that was dropped under the view; they lead to `oldest` */

    struct writer writers[];
};

static struct block *make_empty(struct block *block)
{
    block->next = NULL;
    block->used = 0;
    block->newest = 0;
    return block;
}

static void free_blocks(struct block *first, const struct block *end)
{
    for (struct block *next; first && first != end; first = next) {
        next = first->next;
        free(first);
    }
}

struct recent_requests *recent_requests_create(size_t worker_count, int64_t size)
{
    assert(worker_count <= STAMPS_A_TICK);
    struct recent_requests *recent =
        memory_zeroed(1, sizeof *recent + worker_count * sizeof *recent->writers);
    recent->since = clock_wall();
    recent->complete_after = recent->since * STAMPS_A_TICK;
    recent->tick_offset = recent->since - clock_steady();
    recent->most_full = MAX((size_t)size / sizeof(struct block), worker_count + 1) - worker_count;
    recent->writer_count = worker_count;
    pthread_mutex_init(&recent->lock, NULL);
    for (struct writer *writer = recent->writers; worker_count--; writer++) {
        pthread_mutex_init(&writer->lock, NULL);
        writer->last_tick = recent->since;
        writer->block = make_empty(memory_allocate(sizeof *writer->block));
    }
    return recent;
}

void recent_requests_free(struct recent_requests *recent)
{
    if (!recent)
        return;
    assert(!recent->is_viewed);
    for (size_t i = 0; i < recent->writer_count; i++) {
        pthread_mutex_destroy(&recent->writers[i].lock);
        free(recent->writers[i].block);
    }
    free_blocks(recent->oldest, NULL);
    pthread_mutex_destroy(&recent->lock);
    free(recent);
}

/* ---- Writing ---- */

/* Returns the block if it can be used again. */
static struct block *drop_oldest(struct recent_requests *recent)
{
    struct block *block = recent->oldest;
    recent->oldest = block->next;
    recent->full_count--;
    if (block->newest > recent->complete_after) {
        recent->complete_after = block->newest;
        recent->since = block->newest_time;
    }
    if (recent->is_viewed && !recent->dropped)
        recent->dropped = block;
    return recent->is_viewed ? NULL : block;
}

static struct block *change_block(struct recent_requests *recent, struct writer *writer)
{
    pthread_mutex_lock(&recent->lock);
    *(recent->youngest ? &recent->youngest->next : &recent->oldest) = writer->block;
    recent->youngest = writer->block;
    struct block *spare = ++recent->full_count > recent->most_full ? drop_oldest(recent) : NULL;
    writer->block = make_empty(spare ? spare : memory_allocate(sizeof *spare));
    pthread_mutex_unlock(&recent->lock);
    return writer->block;
}

static size_t entry_size(size_t text_length)
{
    return roundup(sizeof(struct entry) + text_length, alignof(struct entry));
}

/* Returns the entry's size. */
static size_t write_entry(struct entry *entry, const struct access_record *record)
{
    entry->facts = record->facts;
    char *end = entry->texts;
#pragma GCC unroll 8
    for (size_t i = 0; i < ACCESS_TEXT_COUNT; i++) {
        size_t length = record->texts[i].length;
        if (length) {
            length = MIN(length, (size_t)ACCESS_LONGEST_TEXT);
            end = mempcpy(end, record->texts[i].data, length);
        }
        entry->lengths[i] = (uint16_t)length;
    }
    return entry_size((size_t)(end - entry->texts));
}

static size_t largest_size(const struct access_record *record)
{
    size_t length = 0;
#pragma GCC unroll 8
    for (size_t i = 0; i < ACCESS_TEXT_COUNT; i++)
        length += record->texts[i].length;
    return entry_size(MIN(length, (size_t)ACCESS_TEXT_COUNT * ACCESS_LONGEST_TEXT));
}

void recent_requests_add(struct recent_requests *recent, size_t worker,
                         const struct access_record *record, int64_t now)
{
    struct writer *writer = &recent->writers[worker];
    pthread_mutex_lock(&writer->lock);
    struct block *block = writer->block;
    if (block->used + largest_size(record) > BLOCK_ROOM)
        block = change_block(recent, writer);
    size_t used = block->used;
    struct entry *entry = (struct entry *)(void *)(block->room + used);
    writer->last_tick = MAX(now + recent->tick_offset, writer->last_tick + 1);
    entry->stamp = writer->last_tick * STAMPS_A_TICK + (int64_t)worker;
    used += write_entry(entry, record);
    block->newest_time = record->facts.time;
    atomic_store_explicit(&block->newest, entry->stamp, memory_order_relaxed);
    atomic_store_explicit(&block->used, used, memory_order_release);
    pthread_mutex_unlock(&writer->lock);
}

/* ---- Reading ---- */

/* Afterwards every entry up to the tick is there, and no further one gets so early a stamp. */
static void close_ticks(struct writer *writer, int64_t tick)
{
    pthread_mutex_lock(&writer->lock);
    writer->last_tick = MAX(writer->last_tick, tick);
    pthread_mutex_unlock(&writer->lock);
}

static void add_block(struct recent_view *view, const struct block *block)
{
    buffer_append(&view->blocks, (const void *)&block, sizeof(const struct block *));
}

struct recent_view recent_view_open(struct recent_requests *recent)
{
    int64_t tick = clock_steady() + recent->tick_offset;
    for (size_t i = 0; i < recent->writer_count; i++)
        close_ticks(&recent->writers[i], tick);
    struct recent_view view = {.horizon = (tick + 1) * STAMPS_A_TICK - 1, .recent = recent};
    const struct block *unfilled[STAMPS_A_TICK];
    size_t writer_count = recent->writer_count;

    pthread_mutex_lock(&recent->lock);
    assert(!recent->is_viewed);
    recent->is_viewed = true;
    view.complete_after = recent->complete_after;
    view.since = recent->since;
    const struct block *block = recent->oldest;
    const struct block *youngest = recent->youngest;
    for (size_t i = 0; i < writer_count; i++)
        unfilled[i] = recent->writers[i].block;
    pthread_mutex_unlock(&recent->lock);

    for (; block; block = block == youngest ? NULL : block->next)
        add_block(&view, block);
    for (size_t i = 0; i < writer_count; i++)
        add_block(&view, unfilled[i]);
    return view;
}

void recent_view_close(struct recent_view *view)
{
    struct recent_requests *recent = view->recent;
    pthread_mutex_lock(&recent->lock);
    struct block *dropped = recent->dropped;
    const struct block *kept = recent->oldest;
    recent->dropped = NULL;
    recent->is_viewed = false;
    pthread_mutex_unlock(&recent->lock);
    free_blocks(dropped, kept);
    buffer_free(&view->blocks);
}

/* Returns the entry's size. */
static size_t read_entry(const struct entry *entry, struct access_record *record)
{
    record->facts = entry->facts;
    size_t length = 0;
    for (size_t i = 0; i < ACCESS_TEXT_COUNT; i++) {
        record->texts[i] = (struct span){entry->texts + length, entry->lengths[i]};
        length += entry->lengths[i];
    }
    return entry_size(length);
}

void recent_view_visit(const struct recent_view *view, int64_t after, recent_visitor *visit,
                       void *context)
{
    const struct block *const *blocks = (const void *)view->blocks.data;
    for (size_t i = view->blocks.length / sizeof(const struct block *); i--;) {
        size_t used = blocks[i]->newest > after ? blocks[i]->used : 0;
        for (size_t place = 0; place < used;) {
            const struct entry *entry = (const void *)(blocks[i]->room + place);
            struct access_record record;
            place += read_entry(entry, &record);
            if (entry->stamp > after && entry->stamp <= view->horizon)
                visit(context, entry->stamp, &record);
        }
    }
}
