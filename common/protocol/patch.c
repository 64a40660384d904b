#include "common/protocol/patch.h"

#include <openssl/sha.h>
#include <stdio.h>
#include <xxhash.h>

enum {
    SHORTEST_PIECE = 128,
    LONGEST_PIECE = 4096,
    CUT_ODDS = 384 /* against a cut after any one byte between those lengths */
};

struct text_piece {
    uint64_t hash;
    uint32_t offset;
    uint32_t length;
};

struct text_digest patch_digest(struct span text)
{
    unsigned char hash[SHA256_DIGEST_LENGTH];
    SHA256((const unsigned char *)text.data, text.length, hash);
    struct text_digest digest;
    for (size_t i = 0; i < sizeof digest.text / 2; i++)
        snprintf(digest.text + 2 * i, 3, "%02x", hash[i]);
    return digest;
}

/* ---- Pieces ---- */

static uint64_t scramble(uint8_t byte)
{
    uint64_t value = (byte + UINT64_C(1)) * UINT64_C(0x9e3779b97f4a7c15);
    return (value ^ value >> 29) * UINT64_C(0xbf58476d1ce4e5b9);
}

/* The rolling hash is of the last 64 bytes. No cut is within a character. */
static struct text_piece piece_at(struct span text, size_t offset)
{
    const uint8_t *bytes = (const uint8_t *)text.data + offset;
    size_t length = 0;
    for (uint64_t hash = 0; length < text.length - offset; length++) {
        bool is_due =
            length >= LONGEST_PIECE || (length >= SHORTEST_PIECE && hash < UINT64_MAX / CUT_ODDS);
        if (is_due && (bytes[length] & 0xc0) != 0x80)
            break;
        hash = (hash << 1) + scramble(bytes[length]);
    }
    return (struct text_piece){XXH3_64bits(bytes, length), (uint32_t)offset, (uint32_t)length};
}

static int compare_pieces(const void *a, const void *b)
{
    uint64_t first = ((const struct text_piece *)a)->hash;
    uint64_t second = ((const struct text_piece *)b)->hash;
    return (first > second) - (first < second);
}

struct text_outline patch_outline(struct span text)
{
    struct text_outline outline = {
        .digest = patch_digest(text),
        .pieces = memory_zeroed(text.length / SHORTEST_PIECE + 1, sizeof *outline.pieces),
    };
    for (size_t offset = 0; offset < text.length; offset += outline.pieces[outline.count++].length)
        outline.pieces[outline.count] = piece_at(text, offset);
    outline.pieces = memory_resize(outline.pieces, outline.count + 1, sizeof *outline.pieces);
    qsort(outline.pieces, outline.count, sizeof *outline.pieces, compare_pieces);
    return outline;
}

void patch_outline_free(struct text_outline *outline)
{
    free(outline->pieces);
    *outline = (struct text_outline){0};
}

/* ---- Patches ---- */

/* Pieces that follow each other in the earlier text, or else in the new one. */
struct run {
    bool is_known;
    size_t offset;
    size_t length;
};

static void add_run(json_t *patch, struct run run, struct span text)
{
    if (run.is_known)
        json_array_append_new(patch,
                              json_pack("[II]", (json_int_t)run.offset, (json_int_t)run.length));
    else if (run.length)
        json_array_append_new(patch, json_stringn_nocheck(text.data + run.offset, run.length));
}

json_t *patch_make(const struct text_outline *earlier, struct span text)
{
    json_t *patch = json_array();
    struct run run = {0};
    for (size_t offset = 0; offset < text.length;) {
        struct text_piece piece = piece_at(text, offset);
        const struct text_piece *known =
            bsearch(&piece, earlier->pieces, earlier->count, sizeof piece, compare_pieces);
        struct run next = {known != NULL, known ? known->offset : offset, piece.length};
        if (next.is_known == run.is_known && next.offset == run.offset + run.length) {
            run.length += next.length;
        } else {
            add_run(patch, run, text);
            run = next;
        }
        offset += piece.length;
    }
    add_run(patch, run, text);
    return patch;
}

static bool read_part(const json_t *item, struct span earlier, struct span *part)
{
    if (json_is_string(item)) {
        *part = (struct span){json_string_value(item), json_string_length(item)};
        return true;
    }
    json_int_t offset = json_integer_value(json_array_get(item, 0));
    json_int_t length = json_integer_value(json_array_get(item, 1));
    if (offset < 0 || length <= 0 || length > (json_int_t)earlier.length - offset)
        return false;
    *part = (struct span){earlier.data + offset, (size_t)length};
    return true;
}

bool patch_apply(const json_t *patch, struct span earlier, size_t limit, struct buffer *result)
{
    struct span part;
    for (size_t i = 0; i < json_array_size(patch); i++) {
        if (!read_part(json_array_get(patch, i), earlier, &part) || part.length > limit)
            return false;
        limit -= part.length;
    }
    for (size_t i = 0; i < json_array_size(patch); i++)
        if (read_part(json_array_get(patch, i), earlier, &part))
            buffer_append_span(result, part);
    return json_is_array(patch);
}
