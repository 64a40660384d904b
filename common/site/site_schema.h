/*
 * Tables that describe the keys of a site and of the objects inside it: what each key may hold, and
 * where its value goes. One table serves the API's JSON and the settings file's text.
 */
#pragma once

#include <jansson.h>

#include "common/base/error.h"
#include "common/base/span.h"

#define SITE_HIDDEN_SECRET "(hidden)"

enum site_shape {
    SHAPE_BOOLEAN, /* bool */
    SHAPE_NUMBER,  /* int64_t, from `least` or 1, and up to `most` if that is set */
    SHAPE_TIME,    /* int64_t, from `least` */
    SHAPE_CHOICE,  /* int: the index among `choices` */
    SHAPE_TEXT,    /* char *, or whatever `parse` makes */
    SHAPE_WORDS,   /* a list of those; in a file, commas or spaces part them */
    SHAPE_LINES,   /* the same; in a file, each has a line of its own */
    SHAPE_OBJECT,  /* a struct with `keys`; false leaves it zeroed */
    SHAPE_MAP,     /* a list of structs that begin with their `char *name`; `keys` is one row */
    SHAPE_INLINE,  /* a struct whose `keys` stand among these */
    SHAPE_JSON,    /* a list that the table's owner reads; in a file, it is written as JSON */
    SHAPE_TITLE,   /* the same; in a file, the section's title gives it */
};

/* A table ends with a zeroed row. */
struct site_key {
    const char *name;
    enum site_shape shape;
    size_t offset;
    size_t size;
    const char *fallback; /* as a file would give it */
    bool required;
    int64_t least; /* of a number, a time, or a list's length */
    int64_t most;
    const char *const *choices;
    const struct site_key *keys;
    const char *noun; /* what an object is called in messages */
    size_t item_size; /* of a list whose items are not `char *` */
    bool takes_file;  /* in a settings file, "@PATH" stands for that file's text, or its lines */
    unsigned traits;  /* for the table's owner */

    /* All are optional. `check` is for a text, each text of a list, or each name of a map. */
    char *(*respell)(const char *text); /* a new copy in the usual spelling, which the rest get */
    bool (*check)(const char *text, struct error *error);
    bool (*parse)(void *place, const char *text, struct error *error);
    void (*release)(void *place); /* what `parse` or `read` made, even if that failed */
    bool (*read)(void *place, const json_t *value, struct error *error); /* in place of the shape */
    bool (*finish)(void *place, struct error *error); /* once the whole value is read */
};

#define MEMBER(type, member) \
    .offset = offsetof(struct type, member), .size = sizeof(((struct type *)0)->member)

/* Every list has this layout. Copy it in and out with memcpy. */
struct any_list {
    char *items;
    size_t count;
};

/*
 * Fills a zeroed struct, in which what is absent gets its default. `noun` is as "a rule". On
 * failure the message starts with the key at fault. Either way, call site_schema_free.
 */
bool site_schema_read(const struct site_key *keys, const char *noun, void *object,
                      const json_t *definition, struct error *error);
void site_schema_free(const struct site_key *keys, void *object);

/* The same for the value of one key. `place` is that of the value itself. */
bool site_schema_read_value(const struct site_key *key, void *place, const json_t *value,
                            struct error *error);
void site_schema_free_value(const struct site_key *key, void *place);

/* Rewrites a valid definition's texts in their usual spelling, which any release can read. */
void site_schema_respell(const struct site_key *keys, json_t *definition);

/* NULL, with a message, if there is no such key. It adds the key's place to `offset`. */
const struct site_key *site_schema_find(const struct site_key *keys, const char *noun,
                                        const char *name, size_t *offset, struct error *error);

/*
 * Adds a settings file's `key = value` to a definition, if it is valid. Dots lead into nested
 * objects, as in "s3.region". A list may be given on one line, on several, or both.
 */
bool site_schema_add(const struct site_key *keys, const char *noun, json_t *definition,
                     const char *key, const char *text, struct error *error);

/* A file's text as the JSON that the API would have been given; NULL on failure. */
json_t *site_schema_parse_text(const struct site_key *key, const char *text, struct error *error);

/* A string without a NUL in it. */
bool site_schema_is_text(const json_t *value);
