/* Text from outside, made safe to show: it can neither drive a terminal nor break a table's row. */
#pragma once

#include <stdio.h>

#include "common/base/buffer.h"

/*
 * Appends `text` with \xNN for each byte that is not part of a printable UTF-8 character, and
 * returns how many columns that takes.
 */
size_t terminal_append(struct buffer *output, const char *text);

/* Writes the formatted text in that way, and a line end. */
__attribute__((format(printf, 2, 3))) void terminal_line(FILE *stream, const char *format, ...);
