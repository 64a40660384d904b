#include "surrogated/body/encoder.h"

#include <assert.h>
#include <brotli/encode.h>
#include <sys/param.h>
#define ZLIB_CONST
#include <zlib.h>
#include <zstd.h>

#include "common/base/units.h"

enum {
    SMALLEST_WINDOW_BITS = 10,
    OUTPUT_STEP = 16 * 1024
};

/*
 * Clients wait for it. Above these levels, time grows much faster than the result shrinks. No
 * window may be above 23 bits, or browsers refuse the zstd (RFC 9659).
 */
static const struct setting {
    int gzip_level;
    int brotli_quality;
    int zstd_level;
    int window_bits;
} settings[] = {
    [ENCODER_FOR_STORING] = {6, 5, 9, 22},
    [ENCODER_FOR_STREAM] = {4, 3, 5, 16},
    [ENCODER_FOR_EVENTS] = {4, 3, 5, 13},
};

struct encoder {
    enum coding coding;
    int window_bits;
    size_t allocated; /* by zlib or brotli */
    union {
        z_stream gzip;
        BrotliEncoderState *brotli;
        ZSTD_CCtx *zstd;
    };
};

/* ---- Counting the libraries' memory ---- */

union block_head {
    size_t size;
    max_align_t alignment;
};

static void *allocate(void *allocated, size_t size)
{
    union block_head *head = memory_allocate(sizeof *head + size);
    head->size = size;
    *(size_t *)allocated += size;
    return head + 1;
}

static void *allocate_items(void *allocated, unsigned count, unsigned size)
{
    return allocate(allocated, (size_t)count * size);
}

static void release(void *allocated, void *block)
{
    if (!block)
        return;
    union block_head *head = (union block_head *)block - 1;
    *(size_t *)allocated -= head->size;
    free(head);
}

/* ---- gzip ---- */

static bool open_gzip(struct encoder *encoder, int level)
{
    enum {
        WITH_GZIP_HEADER = 16,
        WINDOW_ABOVE_MEMORY_LEVEL = 7 /* as in zlib's defaults */
    };
    int bits = MIN(encoder->window_bits, MAX_WBITS);
    encoder->gzip =
        (z_stream){.zalloc = allocate_items, .zfree = release, .opaque = &encoder->allocated};
    return deflateInit2(&encoder->gzip, level, Z_DEFLATED, bits + WITH_GZIP_HEADER,
                        bits - WINDOW_ABOVE_MEMORY_LEVEL, Z_DEFAULT_STRATEGY) == Z_OK;
}

static bool write_gzip(z_stream *stream, struct span input, enum encoder_step step,
                       struct buffer *output)
{
    static const int flushes[] = {
        [ENCODER_GO_ON] = Z_NO_FLUSH, [ENCODER_FLUSH] = Z_SYNC_FLUSH, [ENCODER_FINISH] = Z_FINISH};
    unsigned char room[OUTPUT_STEP];
    stream->next_in = (const unsigned char *)input.data;
    stream->avail_in = (uInt)input.length;
    int status;
    do {
        stream->next_out = room;
        stream->avail_out = sizeof room;
        status = deflate(stream, flushes[step]);
        buffer_append(output, room, sizeof room - stream->avail_out);
    } while (status == Z_OK && !stream->avail_out);
    stream->next_out = NULL;
    return step == ENCODER_FINISH ? status == Z_STREAM_END : status != Z_STREAM_ERROR;
}

/* ---- brotli ---- */

static bool open_brotli(struct encoder *encoder, int quality, int64_t size)
{
    BrotliEncoderState *state = encoder->brotli =
        BrotliEncoderCreateInstance(allocate, release, &encoder->allocated);
    return state && BrotliEncoderSetParameter(state, BROTLI_PARAM_QUALITY, (uint32_t)quality) &&
           BrotliEncoderSetParameter(state, BROTLI_PARAM_LGWIN, (uint32_t)encoder->window_bits) &&
           BrotliEncoderSetParameter(state, BROTLI_PARAM_SIZE_HINT,
                                     (uint32_t)MIN(MAX(size, 0), GIB));
}

static bool write_brotli(BrotliEncoderState *state, struct span input, enum encoder_step step,
                         struct buffer *output)
{
    static const BrotliEncoderOperation operations[] = {[ENCODER_GO_ON] = BROTLI_OPERATION_PROCESS,
                                                        [ENCODER_FLUSH] = BROTLI_OPERATION_FLUSH,
                                                        [ENCODER_FINISH] = BROTLI_OPERATION_FINISH};
    const uint8_t *next = (const uint8_t *)input.data;
    size_t length;
    do {
        if (!BrotliEncoderCompressStream(state, operations[step], &input.length, &next,
                                         &(size_t){0}, NULL, NULL))
            return false;
        length = 0;
        const uint8_t *made = BrotliEncoderTakeOutput(state, &length);
        buffer_append(output, made, length);
    } while (input.length || length);
    return step != ENCODER_FINISH || BrotliEncoderIsFinished(state);
}

/* ---- zstd ---- */

static bool set_zstd(ZSTD_CCtx *context, ZSTD_cParameter parameter, int value)
{
    return !ZSTD_isError(ZSTD_CCtx_setParameter(context, parameter, value));
}

static bool open_zstd(struct encoder *encoder, int level, enum encoder_use use, int64_t size)
{
    ZSTD_CCtx *context = encoder->zstd = ZSTD_createCCtx();
    int bits = encoder->window_bits;
    /* A level's own tables are made for a window of megabytes. 0 keeps them. */
    bool is_small = use != ENCODER_FOR_STORING;
    return context && set_zstd(context, ZSTD_c_compressionLevel, level) &&
           set_zstd(context, ZSTD_c_windowLog, bits) &&
           set_zstd(context, ZSTD_c_hashLog, is_small ? bits - 1 : 0) &&
           set_zstd(context, ZSTD_c_chainLog, is_small ? bits - 2 : 0) &&
           (size < 0 || !ZSTD_isError(ZSTD_CCtx_setPledgedSrcSize(context, (uint64_t)size)));
}

static bool write_zstd(ZSTD_CCtx *context, struct span input, enum encoder_step step,
                       struct buffer *output)
{
    static const ZSTD_EndDirective directives[] = {[ENCODER_GO_ON] = ZSTD_e_continue,
                                                   [ENCODER_FLUSH] = ZSTD_e_flush,
                                                   [ENCODER_FINISH] = ZSTD_e_end};
    char room[OUTPUT_STEP];
    ZSTD_inBuffer in = {input.data, input.length, 0};
    size_t left;
    do {
        ZSTD_outBuffer out = {room, sizeof room, 0};
        left = ZSTD_compressStream2(context, &out, &in, directives[step]);
        if (ZSTD_isError(left))
            return false;
        buffer_append(output, room, out.pos);
    } while (in.pos < in.size || left);
    return true;
}

/* ---- Any of them ---- */

/* A window larger than the input would only take memory. Twice its size leaves zlib its margin. */
static int window_bits_for(int64_t size, int most)
{
    int bits = size < 0 ? most : SMALLEST_WINDOW_BITS;
    while (bits < most && INT64_C(1) << (bits - 1) < size)
        bits++;
    return bits;
}

struct encoder *encoder_create(enum coding coding, enum encoder_use use, int64_t size)
{
    assert(coding == CODING_GZIP || coding == CODING_BROTLI || coding == CODING_ZSTD);
    const struct setting *setting = &settings[use];
    struct encoder *encoder = memory_zeroed(1, sizeof *encoder);
    encoder->coding = coding;
    encoder->window_bits = window_bits_for(size, setting->window_bits);
    if (coding == CODING_GZIP     ? open_gzip(encoder, setting->gzip_level)
        : coding == CODING_BROTLI ? open_brotli(encoder, setting->brotli_quality, size)
                                  : open_zstd(encoder, setting->zstd_level, use, size))
        return encoder;
    encoder_free(encoder);
    return NULL;
}

bool encoder_write(struct encoder *encoder, struct span input, enum encoder_step step,
                   struct buffer *output)
{
    if (encoder->coding == CODING_GZIP)
        return write_gzip(&encoder->gzip, input, step, output);
    return encoder->coding == CODING_BROTLI ? write_brotli(encoder->brotli, input, step, output)
                                            : write_zstd(encoder->zstd, input, step, output);
}

int64_t encoder_memory(const struct encoder *encoder)
{
    enum {
        LIKELY_WINDOWS = 9
    };
    if (encoder->coding == CODING_GZIP)
        return (int64_t)encoder->allocated;
    size_t held =
        encoder->coding == CODING_ZSTD ? ZSTD_sizeof_CCtx(encoder->zstd) : encoder->allocated;
    return MAX((int64_t)held, (int64_t)LIKELY_WINDOWS << encoder->window_bits);
}

void encoder_free(struct encoder *encoder)
{
    if (!encoder)
        return;
    if (encoder->coding == CODING_GZIP)
        deflateEnd(&encoder->gzip);
    else if (encoder->coding == CODING_BROTLI)
        BrotliEncoderDestroyInstance(encoder->brotli);
    else
        ZSTD_freeCCtx(encoder->zstd);
    free(encoder);
}
