/* Text in CSV (RFC 4180) that a spreadsheet may open. */
#pragma once

#include "common/base/buffer.h"

/* Whether it might be run as a formula, quoted or not. An apostrophe before it stops that. */
bool csv_text_may_run(const char *text);

void csv_text_quote(struct buffer *out, const char *text, bool after_apostrophe);
