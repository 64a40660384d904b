/* Logs with one JSON object in a line: surrogated's, Caddy's and CloudFront's. */
#pragma once

#include <jansson.h>

#include "common/base/buffer.h"
#include "controller/sim/input/log_fields.h"

/* What the fields point into until the next line. Zero it once. */
struct log_json {
    json_t *object;
    struct buffer texts[LOG_FIELD_COUNT];
};

/* False if the line ends in no object. A NUL follows `text`, and `fields` starts zeroed. */
bool log_json_split(struct log_json *json, struct span text, struct log_fields *fields);
void log_json_free(struct log_json *json);
