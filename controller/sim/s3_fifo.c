/*
 * S3-FIFO. New objects enter a small queue, with a tenth of the bytes. At its end, one that was hit
 * moves to the main queue, and any other leaves its name in a ghost queue, which stands for as many
 * bytes as the main one. A ghost that is asked for enters the main queue. There an object goes
 * round once more for each of up to three hits.
 */
#include <stdlib.h>

#include "common/base/list.h"
#include "common/base/memory.h"
#include "controller/sim/cache_model.h"

enum {
    SMALL_DIVISOR = 10,
    MOST_HITS = 3
};

enum queue {
    QUEUE_NONE,
    QUEUE_SMALL,
    QUEUE_MAIN,
    QUEUE_GHOST,
    QUEUE_COUNT
};

struct s3_fifo {
    const struct trace *trace;
    int64_t capacity;
    struct list queues[QUEUE_COUNT];
    int64_t bytes[QUEUE_COUNT];
    struct item {
        struct list_link link;
        int64_t size;
        enum queue queue;
        int hits;
    } * items;
};

static void *s3_fifo_create(const struct trace *trace, const struct policy_options *options)
{
    struct s3_fifo *fifo = memory_zeroed(1, sizeof *fifo);
    fifo->trace = trace;
    fifo->capacity = options->capacity;
    fifo->items = memory_zeroed(trace->inventory.names.count, sizeof *fifo->items);
    return fifo;
}

static void move(struct s3_fifo *fifo, struct item *item, enum queue queue, int hits)
{
    if (item->queue != QUEUE_NONE) {
        list_remove(&fifo->queues[item->queue], &item->link);
        fifo->bytes[item->queue] -= item->size;
    }
    item->queue = queue;
    item->hits = hits;
    if (queue != QUEUE_NONE) {
        list_append(&fifo->queues[queue], &item->link);
        fifo->bytes[queue] += item->size;
    }
}

static struct item *oldest(const struct s3_fifo *fifo, enum queue queue)
{
    return CONTAINER_OF(fifo->queues[queue].first, struct item, link);
}

/* One step towards room: it need not free any. */
static void advance(struct s3_fifo *fifo)
{
    int64_t small_share = fifo->capacity / SMALL_DIVISOR;
    if (fifo->queues[QUEUE_MAIN].first &&
        (fifo->bytes[QUEUE_SMALL] < small_share || !fifo->queues[QUEUE_SMALL].first)) {
        struct item *item = oldest(fifo, QUEUE_MAIN);
        move(fifo, item, item->hits ? QUEUE_MAIN : QUEUE_NONE, item->hits - 1);
        return;
    }
    struct item *item = oldest(fifo, QUEUE_SMALL);
    move(fifo, item, item->hits ? QUEUE_MAIN : QUEUE_GHOST, 0);
    while (fifo->bytes[QUEUE_GHOST] > fifo->capacity - small_share)
        move(fifo, oldest(fifo, QUEUE_GHOST), QUEUE_NONE, 0);
}

static bool s3_fifo_request(void *cache, size_t position)
{
    struct s3_fifo *fifo = cache;
    uint32_t object = fifo->trace->requests[position].object;
    struct item *item = &fifo->items[object];
    if (item->queue == QUEUE_SMALL || item->queue == QUEUE_MAIN) {
        item->hits += item->hits < MOST_HITS;
        return true;
    }
    item->size = fifo->trace->inventory.objects[object].size;
    if (item->size > fifo->capacity)
        return false;
    enum queue queue = item->queue == QUEUE_GHOST ? QUEUE_MAIN : QUEUE_SMALL;
    move(fifo, item, QUEUE_NONE, 0);
    while (fifo->bytes[QUEUE_SMALL] + fifo->bytes[QUEUE_MAIN] + item->size > fifo->capacity)
        advance(fifo);
    move(fifo, item, queue, 0);
    return false;
}

static void s3_fifo_destroy(void *cache)
{
    struct s3_fifo *fifo = cache;
    free(fifo->items);
    free(fifo);
}

const struct cache_model cache_model_s3_fifo = {"s3-fifo", s3_fifo_create, s3_fifo_request,
                                                s3_fifo_destroy};
