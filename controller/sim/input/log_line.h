/* One line of an access log, in any of the formats that docs/reference/input-files.md lists. */
#pragma once

#include "common/base/address.h"
#include "common/base/buffer.h"
#include "controller/sim/input/log_format.h"
#include "controller/sim/input/log_json.h"
#include "controller/sim/input/log_w3c.h"

enum log_verdict {
    LOG_USABLE,
    LOG_DIRECTIVE, /* it tells of no request, and so is not one that is skipped */
    LOG_UNREADABLE,
    LOG_OTHER_METHOD,
    LOG_OTHER_STATUS,
    LOG_UNCACHEABLE,
    LOG_VERDICT_COUNT
};

/* What a site's rules may look at, beside the host and the path. */
struct log_details {
    struct buffer method;
    struct address client; /* not set if the log lacks it */
    bool has_scheme;
    bool is_secure;
    bool has_referer; /* the log has a place for it; it is empty if the client sent none */
    bool has_agent;
    struct buffer referer;
    struct buffer agent;
};

/* Zero it once, and use it for all lines of a file. */
struct log_line {
    const struct log_format *format; /* if the caller sets it, no other format is tried */
    bool takes_all; /* if it sets this, any method and status is usable, and has `details` */

    int64_t time;
    int64_t size;       /* -1 if the reply had no body to tell it */
    struct buffer host; /* in lower case, without a port; empty if the log has none */
    struct buffer path; /* printable ASCII: the log's escapes and other bytes become %NN */
    struct log_details details;

    struct log_w3c w3c;
    struct log_json json;
    struct log_format *proxy_manager;
};

/* A NUL follows `text`. The fields are set only for a usable line. */
enum log_verdict log_line_parse(struct log_line *line, struct span text);
void log_line_free(struct log_line *line);
