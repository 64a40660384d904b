/* libcurl takes a reply that is cut off inside its head for a whole one, so its lines are watched.
 */
#pragma once

#include "common/base/span.h"

/* For the header callback, which is also given interim replies, and trailers with no blank line. */
static inline bool reply_head_is_whole(bool was_whole, struct span line)
{
    return span_starts_with(line, SPAN("\r")) || span_starts_with(line, SPAN("\n")) ||
           (was_whole && !span_starts_with(line, SPAN("HTTP/")));
}
