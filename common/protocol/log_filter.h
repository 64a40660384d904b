/* What a search of the recent requests asks for. The controller checks it, and surrogates apply it.
 */
#pragma once

#include "common/base/error.h"

/* In one answer. */
#define LOG_MOST_REQUESTS 1000
#define LOG_MOST_CLIENTS 1000

struct status_range {
    int least;
    int most;
};

/* "404", or a class such as "5xx". */
bool log_filter_parse_status(const char *text, struct status_range *range, struct error *error);
