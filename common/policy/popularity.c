#include "common/policy/popularity.h"

#include <endian.h>
#include <math.h>
#include <stdlib.h>
#include <sys/param.h>

#include "common/base/memory.h"

/* A request's weight falls by the factor e over this many requests for each object held. */
#define SLOW_HORIZON 16
#define FAST_HORIZON 0.5

/* A table is due once this part of the fast counts is new. */
#define NEWS 0.1

/* A share s is sent as -ln s in these units. */
#define LEVEL_UNIT (1.0 / 1024)

enum {
    LEAST_HELD = 256,
    COUNTS_PER_OBJECT = 4, /* for each object that is held, or that a table can list */
    LEAST_NEW_REQUESTS = 100,
    TABLE_BYTES_PER_REQUEST = 200 /* what all tables together may take of the network */
};

struct popularity_entry {
    uint32_t tag;
    float share;
};

static double count_of(const struct decaying_counts *counts, uint64_t key)
{
    return exp(ghosts_find(&counts->scores, key) - counts->penalty);
}

static void add(struct decaying_counts *counts, uint64_t key, double requests, double horizon,
                size_t held)
{
    double step = fmin(requests / (horizon * (double)held), 1);
    counts->penalty += step;
    counts->requests = exp(-step) * counts->requests + requests;
    ghosts_fit(&counts->scores, COUNTS_PER_OBJECT * MIN(held, POPULARITY_MOST_OBJECTS),
               counts->penalty);
    ghosts_put(&counts->scores, key, counts->penalty + log(count_of(counts, key) + requests));
}

void popularity_count(struct popularity_tally *tally, uint64_t key, double requests, int64_t size,
                      size_t held)
{
    if (!(requests > 0))
        return;
    add(&tally->slow, key, requests, SLOW_HORIZON, MAX(held, LEAST_HELD));
    add(&tally->fast, key, requests, FAST_HORIZON, MAX(held, LEAST_HELD));
    tally->mean_size += ((double)size - tally->mean_size) * requests / tally->slow.requests;
    tally->unpublished += requests;
}

bool popularity_is_due(const struct popularity_tally *tally, size_t surrogate_count)
{
    double bytes = (double)(tally->published_count * POPULARITY_ENTRY_BYTES * surrogate_count);
    return tally->unpublished >= LEAST_NEW_REQUESTS &&
           tally->unpublished >= NEWS * tally->fast.requests &&
           tally->unpublished * TABLE_BYTES_PER_REQUEST >= bytes;
}

struct listing {
    const struct popularity_tally *tally;
    struct buffer entries;
};

/* The slow count stands, unless the fast one differs from it by more than chance explains. */
static void list_object(void *context, uint32_t tag, double score)
{
    struct listing *listing = context;
    const struct decaying_counts *slow = &listing->tally->slow;
    const struct decaying_counts *fast = &listing->tally->fast;
    double expected = exp(score - slow->penalty) / slow->requests * fast->requests;
    double seen = count_of(fast, (uint64_t)tag << 32);
    double believed = fmin(fmax(expected, seen - 0.7 * sqrt(seen)), seen + sqrt(seen + 0.1));
    struct popularity_entry entry = {tag, (float)(believed / fast->requests)};
    buffer_append(&listing->entries, &entry, sizeof entry);
}

static int by_falling_share(const void *left, const void *right)
{
    const struct popularity_entry *a = left, *b = right;
    return (a->share < b->share) - (a->share > b->share);
}

static int compare_tags(const void *left, const void *right)
{
    const struct popularity_entry *a = left, *b = right;
    return (a->tag > b->tag) - (a->tag < b->tag);
}

static void write_entry(struct buffer *out, struct popularity_entry entry)
{
    double level = fmin(fmax(-log((double)entry.share) / LEVEL_UNIT, 0), UINT16_MAX);
    uint32_t wire_tag = htobe32(entry.tag);
    uint16_t wire_level = htobe16((uint16_t)lround(level));
    buffer_append(out, &wire_tag, sizeof wire_tag);
    buffer_append(out, &wire_level, sizeof wire_level);
}

void popularity_publish(struct popularity_tally *tally, struct buffer *out)
{
    struct listing listing = {tally, {0}};
    ghosts_visit(&tally->slow.scores, list_object, &listing);
    struct popularity_entry *entries = (void *)listing.entries.data;
    size_t count = listing.entries.length / sizeof *entries;
    if (count > POPULARITY_MOST_OBJECTS) {
        qsort(entries, count, sizeof *entries, by_falling_share);
        count = POPULARITY_MOST_OBJECTS;
    }
    if (count)
        qsort(entries, count, sizeof *entries, compare_tags);
    for (size_t i = 0; i < count; i++)
        write_entry(out, entries[i]);
    buffer_free(&listing.entries);
    tally->unpublished = 0;
    tally->published_count = count;
}

void popularity_tally_free(struct popularity_tally *tally)
{
    ghosts_free(&tally->slow.scores);
    ghosts_free(&tally->fast.scores);
    *tally = (struct popularity_tally){0};
}

bool popularity_read(struct span bytes, struct popularity *table)
{
    *table = (struct popularity){.count = bytes.length / POPULARITY_ENTRY_BYTES};
    table->entries = memory_zeroed(table->count + 1, sizeof *table->entries);
    bool is_valid = bytes.length % POPULARITY_ENTRY_BYTES == 0;
    for (size_t i = 0; is_valid && i < table->count; i++) {
        uint32_t tag;
        uint16_t level;
        memcpy(&tag, bytes.data + i * POPULARITY_ENTRY_BYTES, sizeof tag);
        memcpy(&level, bytes.data + i * POPULARITY_ENTRY_BYTES + sizeof tag, sizeof level);
        struct popularity_entry entry = {be32toh(tag), (float)exp(-LEVEL_UNIT * be16toh(level))};
        is_valid = i == 0 || entry.tag > table->entries[i - 1].tag;
        table->entries[i] = entry;
        table->least_share = i ? fmin(table->least_share, entry.share) : entry.share;
    }
    if (!is_valid)
        popularity_free(table);
    return is_valid;
}

void popularity_free(struct popularity *table)
{
    free(table->entries);
    *table = (struct popularity){0};
}

struct popularity_share popularity_find(const struct popularity *table, uint64_t key)
{
    if (!table->count)
        return POPULARITY_UNKNOWN;
    struct popularity_entry wanted = {.tag = ghosts_tag(key)};
    const struct popularity_entry *found =
        bsearch(&wanted, table->entries, table->count, sizeof wanted, compare_tags);
    return (struct popularity_share){found != NULL, found ? found->share : table->least_share};
}
