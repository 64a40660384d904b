/* What the admin port tells of each disk of the cache. */
#include "surrogated/serve/exchange_private.h"

#include <jansson.h>

static struct disk_usage *list_disks(struct cache *cache, size_t *count)
{
    *count = cache_disk_count(cache);
    struct disk_usage *disks = memory_zeroed(*count, sizeof *disks);
    for (size_t i = 0; i < *count; i++)
        disks[i] = cache_disk_usage(cache, i);
    return disks;
}

/* A path may be any bytes, and JSON and labels take only UTF-8. */
static json_t *as_text(const char *text)
{
    json_t *whole = json_string(text);
    if (whole)
        return whole;
    struct buffer escaped = {0};
    for (const unsigned char *byte = (const unsigned char *)text; *byte; byte++)
        buffer_format(&escaped, *byte < 0x80 ? "%c" : "%%%02X", *byte);
    whole = json_string(escaped.data);
    buffer_free(&escaped);
    return whole;
}

static void add_sample(struct metrics *metrics, const struct disk_usage *disk, int64_t value)
{
    json_t *path = as_text(disk->path);
    metrics_add(metrics, LABELS("dir", json_string_value(path)), value);
    json_decref(path);
}

void admin_write_disks(struct metrics *metrics, struct cache *cache)
{
    size_t count;
    struct disk_usage *disks = list_disks(cache, &count);
#define FAMILY(name, type, member, help)      \
    metrics_begin(metrics, name, type, help); \
    for (size_t i = 0; i < count; i++)        \
    add_sample(metrics, &disks[i], disks[i].member)
    FAMILY("cache_dir_up", "gauge", is_in_use, "Whether a disk is in use");
    FAMILY("cache_dir_slow", "gauge", is_slow, "Whether requests go around a disk that is slow");
    FAMILY("cache_dir_capacity_bytes", "gauge", capacity, "The size that a disk was given");
    FAMILY("cache_dir_bytes", "gauge", bytes, "What counts toward a disk's capacity");
    FAMILY("cache_dir_objects", "gauge", objects, "Objects on a disk");
    FAMILY("cache_dir_failures_total", "counter", failures, "Times a disk was taken out of use");
#undef FAMILY
    free(disks);
}

static const char *name_state(const struct disk_usage *disk)
{
    return !disk->is_in_use ? "out" : disk->is_stalled ? "stalled" : disk->is_slow ? "slow" : "up";
}

static json_t *describe(const struct disk_usage *disk)
{
    // clang-format off
    return json_pack("{so ss so* sI sI sI sI sI}",
        "dir", as_text(disk->path),
        "state", name_state(disk),
        "reason", disk->is_in_use && !disk->is_stalled ? NULL : as_text(disk->trouble.message),
        "capacity", (json_int_t)disk->capacity,
        "usable_capacity", (json_int_t)disk->usable_capacity,
        "bytes", (json_int_t)disk->bytes,
        "objects", (json_int_t)disk->objects,
        "failures", (json_int_t)disk->failures);
    // clang-format on
}

json_t *admin_describe_disks(struct cache *cache)
{
    json_t *list = json_array();
    for (size_t i = 0; i < cache_disk_count(cache); i++) {
        struct disk_usage disk = cache_disk_usage(cache, i);
        json_array_append_new(list, describe(&disk));
    }
    return json_pack("{so}", "disks", list);
}
