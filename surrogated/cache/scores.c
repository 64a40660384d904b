#include "surrogated/cache/scores.h"

#include <endian.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <xxhash.h>

#include "common/base/files.h"
#include "common/base/log.h"
#include "common/base/memory.h"
#include "common/base/units.h"
#include "surrogated/runtime/pulse.h"

/* The file has this mark, then little-endian numbers: the state, the scores, and a checksum. */
#define MARK SPAN("SCORES 1")
#define LARGEST_FILE (2 * GIB)

static void put(struct buffer *out, int64_t number)
{
    uint64_t wire = htole64((uint64_t)number);
    buffer_append(out, &wire, sizeof wire);
}

static int64_t take(struct span *rest)
{
    uint64_t wire;
    memcpy(&wire, rest->data, sizeof wire);
    *rest = span_skip(*rest, sizeof wire);
    return (int64_t)le64toh(wire);
}

static struct score *items_of(const struct scores *scores, size_t *count)
{
    *count = scores->items.length / sizeof(struct score);
    return (struct score *)(void *)scores->items.data;
}

static int compare_ids(const void *left, const void *right)
{
    const struct score *a = left;
    const struct score *b = right;
    return (a->id > b->id) - (a->id < b->id);
}

void scores_write(const char *folder, struct scores *scores)
{
    size_t count;
    struct score *items = items_of(scores, &count);
    if (count)
        qsort(items, count, sizeof *items, compare_ids);
    struct buffer file = {0};
    buffer_append_span(&file, MARK);
    put(&file, scores->state.horizon);
    put(&file, scores->state.elapsed);
    for (size_t i = 0; i < count; i++) {
        put(&file, items[i].id);
        put(&file, items[i].standing);
    }
    put(&file, (int64_t)XXH3_64bits(file.data, file.length));
    char *path = memory_format("%s/scores", folder);
    struct error error;
    pulse_beat_for((int64_t)file.length);
    if (!files_replace(path, buffer_span(&file), &error))
        log_recurring("%s; a restart will forget which objects are popular", error.message);
    free(path);
    buffer_free(&file);
}

static bool parse(struct span file, struct scores *scores)
{
    if (!span_starts_with(file, MARK) || file.length < 32 || file.length % 16)
        return false;
    struct span sum = span_skip(file, file.length - 8);
    file.length -= 8;
    if ((uint64_t)take(&sum) != XXH3_64bits(file.data, file.length))
        return false;
    struct span rest = span_skip(file, MARK.length);
    scores->state.horizon = take(&rest);
    scores->state.elapsed = take(&rest);
    while (rest.length) {
        struct score score = {.id = take(&rest)};
        score.standing = take(&rest);
        buffer_append(&scores->items, &score, sizeof score);
    }
    return true;
}

struct scores scores_read(const char *folder)
{
    struct scores scores = {0};
    char *path = memory_format("%s/scores", folder);
    struct buffer file = {0};
    struct error error;
    struct stat status;
    pulse_beat_for(stat(path, &status) == 0 ? status.st_size : 0);
    if (!files_read(path, LARGEST_FILE, &file, &error)) {
        if (errno != ENOENT)
            log_warning("%s", error.message);
    } else if (!parse(buffer_span(&file), &scores)) {
        log_warning("%s is damaged or of a newer version, so all objects start level", path);
    }
    buffer_free(&file);
    free(path);
    return scores;
}

int32_t scores_find(struct scores *scores, int64_t id)
{
    size_t count;
    const struct score *items = items_of(scores, &count);
    while (scores->next < count && items[scores->next].id < id)
        scores->next++;
    return scores->next < count && items[scores->next].id == id
               ? (int32_t)items[scores->next].standing
               : 0;
}
