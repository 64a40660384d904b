/* The fill that makes a compressed form of a stored object, on a thread of its own pool. */
#include "surrogated/fill/fill_private.h"

#include <stdlib.h>

#include "surrogated/body/encoder.h"

enum {
    LONGEST_QUEUE = 64
};

struct compression {
    struct job job;
    struct fill *fill;
    struct buffer result;
    bool is_done;
};

static void run(struct job *job)
{
    struct compression *compression = CONTAINER_OF(job, struct compression, job);
    const struct fill *fill = compression->fill;
    struct body *text = body_in_memory(fill->parent->body);
    struct encoder *encoder =
        encoder_create(part_coding(fill->number), ENCODER_FOR_STORING, fill->parent->size);
    compression->is_done =
        encoder && text &&
        encoder_write(encoder, body_bytes(text), ENCODER_FINISH, &compression->result);
    encoder_free(encoder);
    body_release(text);
}

static void finish(struct job *job)
{
    struct compression *compression = CONTAINER_OF(job, struct compression, job);
    struct fill *fill = fill_of(compression->fill);
    fill->fills->compressions--;
    if (compression->is_done) {
        fill_take_part(fill, (int64_t)compression->result.length);
        fill_append(fill, buffer_span(&compression->result));
        fill_complete(fill);
    } else {
        fill_fail(fill, 502);
    }
    buffer_free(&compression->result);
    free(compression);
}

bool compress_is_behind(const struct fills *fills)
{
    return fills->compressions >= LONGEST_QUEUE;
}

void compress_begin(struct fill *fill)
{
    struct compression *compression = memory_allocate(sizeof *compression);
    *compression = (struct compression){.job = {.run = run, .done = finish}, .fill = fill};
    fill->state = FILL_COMPRESSING;
    fill->fills->compressions++;
    pool_submit(fill->fills->compressors, &compression->job);
}
