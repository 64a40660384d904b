/* The W3C's extended log format, which CloudFront writes. A directive names its columns. */
#pragma once

#include "controller/sim/input/log_fields.h"

enum {
    LOG_W3C_MOST_COLUMNS = 64
};

/* While it is zeroed, the columns are CloudFront's usual ones. */
struct log_w3c {
    size_t count;
    enum log_field columns[LOG_W3C_MOST_COLUMNS];
    enum log_escapes escapes;
};

/* CloudFront's JSON has them too. */
extern const struct log_field_name log_w3c_names[];

/* False if the line is no directive. */
bool log_w3c_directive(struct log_w3c *w3c, struct span text);

/* False if the line has too few columns. */
bool log_w3c_split(const struct log_w3c *w3c, struct span text, struct log_fields *fields);
