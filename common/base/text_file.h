/* The one reader of text files that people save. */
#pragma once

#include "common/base/buffer.h"
#include "common/base/error.h"

/*
 * Fills the empty buffer `text` with the file as UTF-8 with LF line ends. It drops a byte-order
 * mark, converts UTF-16 and UTF-32 that carry one, and refuses a file with NUL bytes.
 */
bool text_file_read(const char *path, size_t limit, struct buffer *text, struct error *error);
