/* Says which member of a struct each column of a result goes into. Private to this folder. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

#include "common/base/memory.h"

enum column_type {
    COLUMN_TEXT,
    COLUMN_CHARACTERS, /* an array, to which the text is cut; "" for NULL */
    COLUMN_INTEGER,
    COLUMN_OPTIONAL_INTEGER,
    COLUMN_REAL,
    COLUMN_BOOLEAN,
    COLUMN_CHOICE,  /* an enum, stored by its name */
    COLUMN_DOCUMENT /* stored as JSON text */
};

struct column {
    const char *name; /* NULL: any */
    enum column_type type;
    size_t offset;
    size_t size;
    const char *const *names; /* of a choice, by value, and then NULL */
};

/*
 * How a result becomes a struct. A query must select just these columns, in this order and under
 * these names, or it fails its transaction. So does a stored value that its member cannot take.
 */
struct row_shape {
    size_t size;
    const struct column *columns;
    size_t count;
    void (*finish)(void *row); /* sets the members that follow from the columns; or NULL */
};

// clang-format off
#define MEMBER_OF(tag, member) (((struct tag *)0)->member)
#define COLUMN_TYPE_OF(value) _Generic((value), \
    const char *: COLUMN_TEXT, \
    char *: COLUMN_CHARACTERS, \
    int64_t: COLUMN_INTEGER, \
    struct optional_integer: COLUMN_OPTIONAL_INTEGER, \
    double: COLUMN_REAL, \
    bool: COLUMN_BOOLEAN, \
    json_t *: COLUMN_DOCUMENT)

/* A member of `struct tag`. Its C type says how the column is read. */
#define COLUMN(tag, member) NAMED_COLUMN(tag, member, #member)
#define NAMED_COLUMN(tag, member, name) \
    {name, COLUMN_TYPE_OF(MEMBER_OF(tag, member)), offsetof(struct tag, member), \
     sizeof(__typeof__(MEMBER_OF(tag, member))), NULL}
#define CHOICE_COLUMN(tag, member, names) \
    {#member, COLUMN_CHOICE, offsetof(struct tag, member), sizeof MEMBER_OF(tag, member), names}

#define SHAPE(tag, columns) SHAPE_WITH(tag, columns, NULL)
#define SHAPE_WITH(tag, columns, finish) {sizeof(struct tag), columns, COUNT_OF(columns), finish}
// clang-format on
