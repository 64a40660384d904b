/*
 * How far a reader has got in the requests of each surrogate. The reader keeps it, so it outlasts a
 * restart of the controller. It is a version's digit, and then 17 characters for each surrogate.
 */
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"

bool log_cursor_check(const char *cursor, struct error *error);

/* The stamp of the last request that was read, in a checked cursor. 0 if it has none. */
int64_t log_cursor_find(const char *cursor, const char *surrogate);

void log_cursor_begin(struct buffer *cursor);
void log_cursor_add(struct buffer *cursor, const char *surrogate, int64_t stamp);
