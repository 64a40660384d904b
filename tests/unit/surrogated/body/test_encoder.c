#include "surrogated/body/encoder.h"

#include <zlib.h>
#include <zstd.h>

#include "common/base/units.h"
#include "tests/unit/unit.h"

static const enum coding codings[] = {CODING_GZIP, CODING_BROTLI, CODING_ZSTD};

/* Digits that compress to about a half, so that one write gives several steps of output. */
static struct buffer make_text(size_t size)
{
    struct buffer text = {0};
    for (uint64_t state = 1; text.length < size; state = state * 6364136223846793005 + 1)
        buffer_append_number(&text, (int64_t)(state >> 33));
    text.length = size;
    return text;
}

/* What a browser's decoder makes of the bytes so far. It yields whether they have their end. */
static bool decode(enum coding coding, const struct buffer *coded, struct buffer *text, size_t most)
{
    buffer_reserve(text, most);
    if (coding == CODING_ZSTD) {
        ZSTD_DCtx *context = ZSTD_createDCtx();
        ZSTD_DCtx_setParameter(context, ZSTD_d_windowLogMax, 23);
        ZSTD_inBuffer in = {coded->data, coded->length, 0};
        ZSTD_outBuffer out = {text->data, most, 0};
        size_t left = ZSTD_decompressStream(context, &out, &in);
        assert_false(ZSTD_isError(left));
        ZSTD_freeDCtx(context);
        text->length = out.pos;
        return left == 0;
    }
    z_stream stream = {.next_in = (unsigned char *)coded->data,
                       .avail_in = (uInt)coded->length,
                       .next_out = (unsigned char *)text->data,
                       .avail_out = (uInt)most};
    assert_int_equal(inflateInit2(&stream, MAX_WBITS + 16), Z_OK);
    int status = inflate(&stream, Z_SYNC_FLUSH);
    inflateEnd(&stream);
    text->length = stream.total_out;
    return status == Z_STREAM_END;
}

static void assert_decodes(enum coding coding, const struct buffer *coded, struct span expected,
                           bool has_end)
{
    if (coding == CODING_BROTLI) /* whose decoder is not linked: the end-to-end tests have one */
        return;
    struct buffer text = {0};
    assert_int_equal(decode(coding, coded, &text, expected.length + 1), has_end);
    assert_true(span_equal(buffer_span(&text), expected));
    buffer_free(&text);
}

TEST(a_flush_gives_all_so_far_and_only_finishing_gives_the_end)
{
    const size_t ends[] = {1, 1, 300, 70000, 200000};
    struct buffer text = make_text(200000);
    for (size_t i = 0; i < COUNT_OF(codings); i++) {
        for (enum encoder_use use = ENCODER_FOR_STORING; use <= ENCODER_FOR_EVENTS; use++) {
            struct encoder *encoder = encoder_create(codings[i], use, -1);
            struct buffer coded = {0};
            for (size_t j = 0, start = 0; j < COUNT_OF(ends); start = ends[j++]) {
                struct span piece = {text.data + start, ends[j] - start};
                assert_true(encoder_write(encoder, piece, ENCODER_GO_ON, &coded));
                assert_true(encoder_write(encoder, SPAN(""), ENCODER_FLUSH, &coded));
                assert_decodes(codings[i], &coded, (struct span){text.data, ends[j]}, false);
            }
            assert_true(encoder_write(encoder, SPAN(""), ENCODER_FINISH, &coded));
            assert_decodes(codings[i], &coded, buffer_span(&text), true);
            encoder_free(encoder);
            buffer_free(&coded);
        }
    }
    buffer_free(&text);
}

TEST(a_known_size_is_compressed_in_one_step)
{
    const size_t sizes[] = {0, 1, 256, 1025, 100000};
    for (size_t i = 0; i < COUNT_OF(codings); i++) {
        for (size_t j = 0; j < COUNT_OF(sizes); j++) {
            struct buffer text = make_text(sizes[j]);
            struct buffer coded = {0};
            struct encoder *encoder =
                encoder_create(codings[i], ENCODER_FOR_STREAM, (int64_t)sizes[j]);
            assert_true(encoder_write(encoder, buffer_span(&text), ENCODER_FINISH, &coded));
            assert_decodes(codings[i], &coded, buffer_span(&text), true);
            encoder_free(encoder);
            buffer_free(&coded);
            buffer_free(&text);
        }
    }
}

TEST(the_memory_of_a_stream_is_told_at_once_and_stays_bounded)
{
    struct buffer text = make_text(16 * KIB);
    for (size_t i = 0; i < COUNT_OF(codings); i++) {
        struct encoder *encoder = encoder_create(codings[i], ENCODER_FOR_STREAM, -1);
        struct buffer coded = {0};
        for (int piece = 0; piece < 100; piece++) {
            assert_in_range(encoder_memory(encoder), 256 * KIB, 1536 * KIB);
            assert_true(encoder_write(encoder, buffer_span(&text), ENCODER_GO_ON, &coded));
        }
        encoder_free(encoder);
        buffer_free(&coded);
    }
    buffer_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_flush_gives_all_so_far_and_only_finishing_gives_the_end),
        cmocka_unit_test(a_known_size_is_compressed_in_one_step),
        cmocka_unit_test(the_memory_of_a_stream_is_told_at_once_and_stays_bounded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
