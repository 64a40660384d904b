/* HTTP dates (RFC 9110 section 5.6.7). */
#pragma once

#include "common/base/buffer.h"

/* Takes the three formats and nothing else. `now` settles the century of a two-digit year. */
bool date_parse(struct span text, int64_t now, int64_t *time);

/* Appends a Date field. */
void date_write_field(struct buffer *out, int64_t time);
