/* One line of an access log: Common, Combined, Apache's vhost_combined, or surrogated's two. */
#pragma once

#include "common/buffer.h"

enum log_verdict {
    LOG_USABLE,
    LOG_UNREADABLE,
    LOG_OTHER_METHOD,
    LOG_OTHER_STATUS,
    LOG_UNCACHEABLE,
    LOG_VERDICT_COUNT
};

/* Zero it once, and use it for all lines. */
struct log_line {
    int64_t time;
    int64_t size;       /* -1 if the reply had no body to tell it */
    struct buffer host; /* in lower case, without a port; empty if the log has none */
    struct buffer path; /* printable ASCII: the log's escapes and other bytes become %NN */
};

/* A NUL follows `text`. The fields are set only for a usable line. */
enum log_verdict log_line_parse(struct log_line *line, struct span text);
void log_line_free(struct log_line *line);
