/* Reads an INI file, and says on which line a fault is. */
#pragma once

#include "common/base/error.h"

/*
 * Called with a NULL key for each [section], then for each of its keys. The section is "" at the
 * top of the file. Keys come in lower case with underscores up to their first dot, and values
 * without their quotes.
 */
typedef bool settings_file_visitor(void *context, const char *section, const char *key,
                                   const char *value, struct error *error);

/* Stops at the first fault, with a message "FILE:LINE: KEY: what is wrong". */
bool settings_file_read(const char *path, settings_file_visitor *visit, void *context,
                        struct error *error);
