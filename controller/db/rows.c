#include "controller/db/rows.h"

#include <stdalign.h>
#include <stdlib.h>
#include <string.h>

#include "controller/db/shape.h"

/* Callers see only `items`. The shape tells rows_free what each item owns. */
struct rows {
    const struct row_shape *shape;
    size_t count;
    size_t capacity;
    alignas(max_align_t) char items[];
};

void *rows_extend(void *items, const struct row_shape *shape)
{
    struct rows *rows =
        items ? CONTAINER_OF(items, struct rows, items) : memory_zeroed(1, sizeof *rows);
    rows->shape = shape;
    if (rows->count == rows->capacity) {
        rows->capacity = 2 * rows->capacity + 1;
        rows = memory_resize(rows, 1, sizeof *rows + rows->capacity * shape->size);
    }
    memset(rows->items + rows->count++ * shape->size, 0, shape->size);
    return rows->items;
}

static void release(struct rows *rows)
{
    const struct row_shape *shape = rows->shape;
    for (size_t row = 0; row < rows->count; row++) {
        for (size_t i = 0; i < shape->count; i++) {
            void *member = rows->items + row * shape->size + shape->columns[i].offset;
            if (shape->columns[i].type == COLUMN_TEXT)
                free(*(char **)member);
            else if (shape->columns[i].type == COLUMN_DOCUMENT)
                json_decref(*(json_t **)member);
        }
    }
    free(rows);
}

void rows_free(const void *rows)
{
    if (rows)
        release(CONTAINER_OF(rows, struct rows, items));
}

bool texts_include(struct texts texts, const char *text)
{
    for (size_t i = 0; i < texts.count; i++)
        if (strcmp(texts.items[i], text) == 0)
            return true;
    return false;
}

bool texts_equal(struct texts a, struct texts b)
{
    for (size_t i = 0; a.count == b.count && i < a.count; i++)
        if (strcmp(a.items[i], b.items[i]) != 0)
            return false;
    return a.count == b.count;
}
