#include "surrogated/sites/site_index.h"

#include <xxhash.h>

struct label {
    uint64_t hash;
    struct span text;
    struct served_site *site;
};

struct label_shard {
    struct references references;
    size_t count;
    struct label labels[]; /* by hash */
};

static size_t count_of(const struct label_shard *shard)
{
    return shard ? shard->count : 0;
}

/* ---- Finding ---- */

static struct served_site *find_in_shard(const struct label_shard *shard, uint64_t hash,
                                         struct span text)
{
    size_t low = 0;
    for (size_t high = count_of(shard); low < high;) {
        size_t middle = (low + high) / 2;
        if (shard->labels[middle].hash < hash)
            low = middle + 1;
        else
            high = middle;
    }
    for (; low < count_of(shard) && shard->labels[low].hash == hash; low++)
        if (span_equal(shard->labels[low].text, text))
            return shard->labels[low].site;
    return NULL;
}

struct served_site *site_index_find(const struct site_index *index, struct span label)
{
    if (!index->count)
        return NULL;
    uint64_t hash = XXH3_64bits(label.data, label.length);
    return find_in_shard(index->shards[hash % SITE_INDEX_SHARDS], hash, label);
}

const struct served_site *site_index_any(const struct site_index *index)
{
    for (size_t i = 0; index->count && i < SITE_INDEX_SHARDS; i++)
        if (count_of(index->shards[i]))
            return index->shards[i]->labels[0].site;
    return NULL;
}

static void compare_shards(const struct label_shard *earlier, const struct label_shard *later,
                           site_change_visitor *visit, void *context)
{
    for (size_t i = 0; i < count_of(later); i++) {
        const struct label *label = &later->labels[i];
        const struct served_site *before = find_in_shard(earlier, label->hash, label->text);
        if (before != label->site)
            visit(context, before, label->site);
    }
    for (size_t i = 0; i < count_of(earlier); i++)
        if (!find_in_shard(later, earlier->labels[i].hash, earlier->labels[i].text))
            visit(context, earlier->labels[i].site, NULL);
}

void site_index_compare(const struct site_index *earlier, const struct site_index *later,
                        site_change_visitor *visit, void *context)
{
    for (size_t i = 0; i < SITE_INDEX_SHARDS; i++)
        if (earlier->shards[i] != later->shards[i])
            compare_shards(earlier->shards[i], later->shards[i], visit, context);
}

/* ---- Deriving ---- */

void site_index_edit(struct site_index_edit *edit, const char *label, struct served_site *served)
{
    struct label added = {XXH3_64bits(label, strlen(label)), span_of(label), served};
    edit->is_touched[added.hash % SITE_INDEX_SHARDS] = true;
    if (!served->is_replaced)
        buffer_append(&edit->additions[added.hash % SITE_INDEX_SHARDS], &added, sizeof added);
}

static int compare_hashes(const void *a, const void *b)
{
    uint64_t first = ((const struct label *)a)->hash;
    uint64_t second = ((const struct label *)b)->hash;
    return (first > second) - (first < second);
}

static struct label_shard *derive_shard(const struct label_shard *earlier, struct span additions)
{
    struct label_shard *shard = memory_zeroed(1, sizeof *shard + additions.length +
                                                     count_of(earlier) * sizeof(struct label));
    memcpy(shard->labels, additions.data, additions.length);
    shard->count = additions.length / sizeof(struct label);
    for (size_t i = 0; i < count_of(earlier); i++)
        if (!earlier->labels[i].site->is_replaced)
            shard->labels[shard->count++] = earlier->labels[i];
    qsort(shard->labels, shard->count, sizeof(struct label), compare_hashes);
    for (size_t i = 0; i < shard->count; i++)
        references_add(&shard->labels[i].site->references);
    return shard;
}

void site_index_derive(struct site_index *index, const struct site_index *earlier,
                       struct site_index_edit *edit)
{
    *index = *earlier;
    for (size_t i = 0; i < SITE_INDEX_SHARDS; i++) {
        if (edit->is_touched[i]) {
            index->shards[i] = derive_shard(earlier->shards[i], buffer_span(&edit->additions[i]));
            index->count += index->shards[i]->count - count_of(earlier->shards[i]);
            buffer_free(&edit->additions[i]);
        } else if (index->shards[i]) {
            references_add(&index->shards[i]->references);
        }
    }
}

void site_index_free(struct site_index *index)
{
    for (size_t i = 0; i < SITE_INDEX_SHARDS; i++) {
        struct label_shard *shard = index->shards[i];
        if (!shard || !references_drop(&shard->references))
            continue;
        for (size_t j = 0; j < shard->count; j++)
            served_site_release(shard->labels[j].site);
        free(shard);
    }
}
