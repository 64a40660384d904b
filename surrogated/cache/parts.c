#include "surrogated/cache/parts.h"

#include <endian.h>
#include <inttypes.h>
#include <sys/param.h>
#include <xxhash.h>

#include "common/base/memory.h"
#include "surrogated/http/conditional.h"

/* Peers compute these too, whatever their byte order. */
uint64_t part_hash(uint64_t parent_hash, uint64_t version, int64_t number)
{
    const uint64_t words[] = {htole64(parent_hash), htole64(version), htole64((uint64_t)number)};
    return XXH3_64bits(words, sizeof words);
}

/* No target has a line break, so no request can name a part. */
void part_make_key(struct key *key, const struct object *parent, int64_t number)
{
    buffer_clear(&key->text);
    buffer_append_span(&key->text, buffer_span(&parent->key.text));
    buffer_format(&key->text, "\n%016" PRIx64 " %" PRId64 "\n", parent->version,
                  number < 0 ? number : slice_range(parent, number).start);
    buffer_append_span(&key->text, buffer_span(&parent->variant));
    key->hash = part_hash(parent->key.hash, parent->version, number);
}

struct object *part_create(const struct object *parent, int64_t number, struct body *body,
                           int64_t size)
{
    struct object *part = memory_zeroed(1, sizeof *part);
    object_set_head(part, SPAN("HTTP/1.1 206 Partial Content\r\n\r\n"));
    part->kind = number < 0 ? OBJECT_COMPRESSED : OBJECT_SLICE;
    part->body = body_retain(body);
    part->size = size;
    part->suits_any_coding = true;
    part->version = parent->version;
    part->parent_hash = parent->key.hash;
    part_make_key(&part->key, parent, number);
    return part;
}

struct range slice_range(const struct object *parent, int64_t number)
{
    struct range range = {number * SLICE_SIZE, MIN((number + 1) * SLICE_SIZE, parent->whole_size)};
    if (parent->offset <= range.start)
        range.start = MIN(range.end, MAX(range.start, parent->offset + parent->size));
    return range;
}

int64_t slices_needed(const struct object *parent)
{
    int64_t needed = slices_in(parent->whole_size);
    for (int64_t n = parent->offset / SLICE_SIZE; n < slices_in(parent->offset + parent->size); n++)
        needed -= slice_range(parent, n).start == slice_range(parent, n).end;
    return needed;
}

uint64_t slices_version(const struct object *parent, const struct response *response,
                        int64_t whole_size, int64_t now)
{
    struct span validator = conditional_strong_validator(response, now);
    uint64_t seed =
        XXH3_64bits_withSeed(buffer_span(&parent->variant).data, parent->variant.length,
                             (uint64_t)whole_size * 4 + coding_of_reply(&response->fields));
    if (!validator.length)
        return (seed ^ (uint64_t)now << 1) & ~UINT64_C(1);
    return XXH3_64bits_withSeed(validator.data, validator.length, seed) | 1;
}
