/*
 * What the database returns: a pointer to one row, which is NULL if there is none, or a list with
 * `items` and `count`. A row owns its texts and documents. A text is NULL if its column is, and
 * a number is 0 unless it is a struct optional_integer.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct optional_integer {
    bool is_set;
    int64_t value;
};

/* A list whose rows are one text each. */
struct texts {
    const char **items;
    size_t count;
};

bool texts_include(struct texts texts, const char *text);
bool texts_equal(struct texts a, struct texts b);

/* Frees a single row, or a list's `items`, with all that they own. It takes NULL. */
void rows_free(const void *rows);

struct row_shape;

/* For this folder. Adds a zeroed row to `items`, which is NULL at first. The rows may move. */
void *rows_extend(void *items, const struct row_shape *shape);
