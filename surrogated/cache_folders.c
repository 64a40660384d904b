#include "surrogated/cache_folders.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/base/memory.h"

/* A name may hold any of these, so they part two folders only before an absolute path. */
#define SEPARATORS ",: \t"

static void split(const char *value, struct words *items)
{
    for (const char *end = value;;) {
        end += strcspn(end, SEPARATORS);
        const char *next = end + strspn(end, SEPARATORS);
        if (!*end || (*next == '/' && end > value)) {
            char *item = span_copy((struct span){value, (size_t)(end - value)});
            words_add(items, item);
            free(item);
            value = next;
        }
        if (!*end)
            return;
        end = next;
    }
}

/* What follows the last "=", if that was meant as a size. */
static const char *find_size(const char *item)
{
    const char *sign = strrchr(item, '=');
    return sign && sign > item && sign[1] >= '0' && sign[1] <= '9' && !strchr(sign, '/') ? sign + 1
                                                                                         : NULL;
}

static bool parse_size(const char *text, int64_t *size, struct error *error)
{
    return units_parse_size(text, size, error) &&
           ((*size >= CACHE_LEAST_CAPACITY && *size <= CACHE_MOST_CAPACITY) ||
            FAIL(error, "the size must be from %s to %s",
                 units_format_size(CACHE_LEAST_CAPACITY).text,
                 units_format_size(CACHE_MOST_CAPACITY).text));
}

/* A lone folder that is there under its whole name, or ends with no valid size, is all name. */
static bool parse_item(const char *item, bool is_alone, struct cache_folder *folder,
                       struct error *error)
{
    const char *text = find_size(item);
    int64_t size = 0;
    bool has_size = text && parse_size(text, &size, error);
    if (text && !has_size && !is_alone) {
        error_prefix(error, "%s", item);
        return false;
    }
    has_size = has_size && !(is_alone && access(item, F_OK) == 0);
    folder->path =
        span_copy(has_size ? (struct span){item, (size_t)(text - 1 - item)} : span_of(item));
    if (has_size)
        folder->capacity = size;
    return true;
}

static bool add(struct cache_folders *folders, const char *item, bool is_alone, int64_t capacity,
                struct error *error)
{
    if (folders->count == CACHE_MAX_DISKS)
        return FAIL(error, "there can be %d at most", CACHE_MAX_DISKS);
    struct cache_folder *folder = &folders->items[folders->count];
    folder->capacity = capacity;
    if (!parse_item(item, is_alone, folder, error))
        return false;
    folders->count++;
    for (const struct cache_folder *earlier = folders->items; earlier < folder; earlier++)
        if (strcmp(earlier->path, folder->path) == 0)
            return FAIL(error, "%s is given twice; give each folder once", folder->path);
    return true;
}

bool cache_folders_parse(const struct words *values, int64_t capacity,
                         struct cache_folders *folders, struct error *error)
{
    struct words items = {0};
    for (size_t i = 0; i < values->count; i++)
        split(values->items[i], &items);
    bool are_valid = true;
    for (size_t i = 0; are_valid && i < items.count; i++)
        are_valid = add(folders, items.items[i], items.count == 1, capacity, error);
    words_free(&items);
    return are_valid;
}

int64_t cache_folders_capacity(const struct cache_folders *folders)
{
    int64_t sum = 0;
    for (size_t i = 0; i < folders->count; i++)
        sum += folders->items[i].capacity;
    return sum;
}

void cache_folders_free(struct cache_folders *folders)
{
    while (folders->count)
        free(folders->items[--folders->count].path);
}
