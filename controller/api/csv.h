/* Rows of JSON as CSV (RFC 4180), in which a spreadsheet takes text for text. */
#pragma once

#include "controller/api/schema.h"

/* A column for each field. A list of texts makes one cell. The caller frees the result. */
char *csv_format(const struct schema_field *columns, const json_t *rows);
