#include "surrogated/fill/slices.h"

#include <stdlib.h>
#include <sys/param.h>

#include "common/base/memory.h"

/* One reader of an object that is larger than the cache may take this much of it, and no more. */
enum {
    READERS_SHARE = 4
};

struct slices {
    const struct request_context *context;
    struct cache *cache;
    struct object *parent;
    enum part_wish wish;
    int64_t start;
    int64_t position;
    int64_t end;

    struct body_reader *reader; /* NULL between two */
    int64_t reader_end;
    struct body_reader own_reader; /* of the parent's body */
    bool has_lost_own;             /* that could not be stored, and has passed unread */
    struct part *current;
    struct part *ahead;
    struct part parts[2];
};

struct slices *slices_open(const struct request_context *context, struct cache *cache,
                           struct object *parent, struct range range, enum part_wish wish)
{
    struct slices *slices = memory_allocate(sizeof *slices);
    *slices = (struct slices){
        .context = context,
        .cache = cache,
        .parent = parent,
        .wish = wish,
        .start = range.start,
        .position = range.start,
        .end = range.end,
        .current = &slices->parts[0],
        .ahead = &slices->parts[1],
    };
    return slices;
}

static bool parent_has(const struct object *parent, int64_t position)
{
    return position >= parent->offset && position < parent->offset + parent->size;
}

static void read_from(struct slices *slices, struct body_reader *reader, struct range held)
{
    slices->reader = reader;
    slices->reader_end = MIN(slices->end, held.end);
    body_reader_select(reader, slices->position - held.start, slices->reader_end - held.start);
}

static void open_slice(struct slices *slices, struct part *part, int64_t position)
{
    int64_t capacity = cache_capacity(slices->cache);
    if (slices->wish == PART_STORED && slices->parent->whole_size > capacity &&
        position - slices->start > capacity / READERS_SHARE)
        slices->wish = PART_RELAYED;
    part_open(part, slices->context, slices->parent, position / SLICE_SIZE, slices->wish);
}

/* A slice that arrived before its parent was published would be refused as an orphan. */
static void read_ahead(struct slices *slices)
{
    const struct object *parent = slices->parent;
    int64_t next = slices->reader_end;
    if (!slices->ahead->parent && next < slices->end && slices->wish == PART_STORED &&
        !parent_has(parent, next) && (parent->id || slices->reader != &slices->own_reader))
        open_slice(slices, slices->ahead, next);
    if (slices->ahead->parent)
        part_poll(slices->ahead, slices->cache);
}

static enum part_status prepare_slice(struct slices *slices, int64_t position)
{
    struct part *part = slices->current;
    if (!part->parent)
        open_slice(slices, part, position);
    enum part_status status = part_poll(part, slices->cache);
    if (status == PART_READY) {
        read_from(slices, part->reader, slice_range(slices->parent, part->number));
    } else if (status == PART_MISSING && part->outcome && part->outcome->is_same_version) {
        read_from(slices, &part->handle.reader, (struct range){0, slices->parent->whole_size});
        return PART_READY;
    }
    return status;
}

enum part_status slices_prepare(struct slices *slices)
{
    const struct object *parent = slices->parent;
    struct range own = {parent->offset, parent->offset + parent->size};
    if (slices->reader)
        return PART_READY;
    if (!parent_has(parent, slices->position))
        return prepare_slice(slices, slices->position);
    /* Without a validator no slice will match, which must show before a byte is sent. */
    if (slices->end > own.end && !slices_can_combine(parent->version))
        return prepare_slice(slices, own.end);
    slices->has_lost_own =
        !body_reader_open(&slices->own_reader, parent->body, slices->context->wake);
    if (slices->has_lost_own)
        return PART_MISSING;
    read_from(slices, &slices->own_reader, own);
    return PART_READY;
}

struct part *slices_part(struct slices *slices)
{
    return slices->current->parent ? slices->current : NULL;
}

bool slices_are_held(const struct slices *slices)
{
    const struct object *parent = slices->parent;
    for (int64_t position = slices->position; position < slices->end;) {
        int64_t number = position / SLICE_SIZE;
        if (parent_has(parent, position))
            position = parent->offset + parent->size;
        else if (cache_inspect(slices->cache, part_hash(parent->key.hash, parent->version, number),
                               0)
                     .held)
            position = (number + 1) * SLICE_SIZE;
        else
            return false;
    }
    return true;
}

enum body_status slices_peek(struct slices *slices, struct piece *piece)
{
    if (slices->position == slices->end)
        return BODY_END;
    enum part_status prepared = slices_prepare(slices);
    if (prepared != PART_READY)
        return prepared == PART_WAIT ? BODY_WAIT : BODY_FAILED;
    read_ahead(slices);
    enum body_status status = body_reader_peek(slices->reader, piece);
    return status == BODY_END ? BODY_FAILED : status; /* it is shorter than its range */
}

bool slices_are_unreadable(const struct slices *slices)
{
    return slices->has_lost_own || (slices->reader && slices->reader->broken);
}

void slices_advance(struct slices *slices, size_t length)
{
    body_reader_advance(slices->reader, length);
    slices->position += (int64_t)length;
    if (slices->position < slices->reader_end)
        return;
    struct part *finished = slices->current;
    body_reader_close(&slices->own_reader);
    part_close(finished);
    slices->reader = NULL;
    slices->current = slices->ahead;
    slices->ahead = finished;
}

void slices_add_burden(const struct slices *slices, struct body_burden *burden)
{
    body_reader_add_burden(&slices->own_reader, slices->parent->body, burden);
    for (size_t i = 0; i < COUNT_OF(slices->parts); i++)
        body_reader_add_burden(&slices->parts[i].own_reader, NULL, burden);
}

void slices_close(struct slices *slices)
{
    if (!slices)
        return;
    body_reader_close(&slices->own_reader);
    part_close(slices->current);
    part_close(slices->ahead);
    free(slices);
}
