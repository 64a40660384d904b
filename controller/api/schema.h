/* The shape of a JSON object, declared once. It checks requests and yields their OpenAPI. */
#pragma once

#include <jansson.h>
#include <stdint.h>

#include "common/base/error.h"

enum schema_type {
    SCHEMA_TEXT,
    SCHEMA_INTEGER, /* never negative */
    SCHEMA_NUMBER,  /* negative only if `least` is */
    SCHEMA_BOOLEAN,
    SCHEMA_OBJECT,
    SCHEMA_ANY, /* one of several types, which the help names and the handler checks */
};

enum schema_flag {
    SCHEMA_REQUIRED = 1, /* A request may give any other field as null, for "absent". */
    SCHEMA_NULLABLE = 2,
    SCHEMA_LIST = 4,      /* an array of the type */
    SCHEMA_MAP = 8,       /* an object with any keys, and values of the type */
    SCHEMA_SIGNED = 16,   /* a number in a reply that may be negative after all */
    SCHEMA_OR_FALSE = 32, /* an object that may be false instead; only for describing */
};

/* A schema is an array of these that ends with a zeroed one. */
struct schema_field {
    const char *name;
    enum schema_type type;
    unsigned flags;
    const char *help;
    const struct schema_field *fields; /* of an object; NULL for any */
    int64_t least;                     /* of a number */
    int64_t most;                      /* of a number or a text's length; 0: no limit of its own */
    const char *const *choices;        /* of a text; ends with NULL */
    bool (*check)(const char *text, struct error *error);
};

enum schema_strictness {
    SCHEMA_REFUSE_UNKNOWN,
    SCHEMA_IGNORE_UNKNOWN
};

/* On failure the message starts with the field at fault, as in "objects[3].size: ". */
bool schema_check(const struct schema_field *fields, const json_t *object,
                  enum schema_strictness strictness, struct error *error);

/* NULL if there is none. */
const struct schema_field *schema_find(const struct schema_field *fields, const char *name);

/* As OpenAPI 3.0 schemas, which the caller owns. */
json_t *schema_describe(const struct schema_field *fields);
json_t *schema_describe_field(const struct schema_field *field);
