/* The fill that makes a compressed form of a stored object, on a thread of its own pool. */
#include "surrogated/fill/fill_private.h"

#include <brotli/encode.h>
#include <stdlib.h>
#include <zlib.h>

/* Clients wait for it. Above these levels, time grows much faster than the result shrinks. */
enum {
    GZIP_LEVEL = 6,
    BROTLI_QUALITY = 5,
    LONGEST_QUEUE = 64
};

struct compression {
    struct job job;
    struct fill *fill;
    unsigned char *result;
    size_t length; /* 0 if it failed */
};

static size_t run_gzip(unsigned char *text, size_t length, unsigned char *room, size_t most)
{
    enum {
        WINDOW_BITS = 15,
        WITH_GZIP_HEADER = 16,
        MEMORY_LEVEL = 8
    };
    z_stream stream = {
        .next_in = text, .avail_in = (uInt)length, .next_out = room, .avail_out = (uInt)most};
    if (deflateInit2(&stream, GZIP_LEVEL, Z_DEFLATED, WINDOW_BITS + WITH_GZIP_HEADER, MEMORY_LEVEL,
                     Z_DEFAULT_STRATEGY) != Z_OK)
        return 0;
    bool finished = deflate(&stream, Z_FINISH) == Z_STREAM_END;
    deflateEnd(&stream);
    return finished ? stream.total_out : 0;
}

static size_t run_brotli(unsigned char *text, size_t length, unsigned char *room, size_t most)
{
    return BrotliEncoderCompress(BROTLI_QUALITY, BROTLI_DEFAULT_WINDOW, BROTLI_MODE_GENERIC, length,
                                 text, &most, room)
               ? most
               : 0;
}

static void run(struct job *job)
{
    struct compression *compression = CONTAINER_OF(job, struct compression, job);
    const struct fill *fill = compression->fill;
    size_t length = (size_t)fill->parent->size;
    size_t most = length + length / 64 + 1024; /* more than either can grow it */
    unsigned char *text = memory_allocate(length);
    compression->result = memory_allocate(most);
    if (body_copy_out(fill->parent->body, (char *)text))
        compression->length = (fill->number == part_for_coding(CODING_GZIP)
                                   ? run_gzip
                                   : run_brotli)(text, length, compression->result, most);
    free(text);
}

static void finish(struct job *job)
{
    struct compression *compression = CONTAINER_OF(job, struct compression, job);
    struct fill *fill = fill_of(compression->fill);
    fill->fills->compressions--;
    if (compression->length) {
        fill_take_part(fill, (int64_t)compression->length);
        fill_append(fill, (struct span){(char *)compression->result, compression->length});
        fill_complete(fill);
    } else {
        fill_fail(fill, 502);
    }
    free(compression->result);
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
