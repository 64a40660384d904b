/* Reads lines by the log_format of nginx that wrote them. */
#pragma once

#include "common/base/error.h"
#include "controller/sim/input/log_fields.h"

struct log_format;

/*
 * Takes the format itself, its quoted strings, or the whole directive as nginx.conf has it. NULL if
 * it is malformed, or lacks something that a trace needs.
 */
struct log_format *log_format_compile(const char *text, struct error *error);

/* Takes NULL. */
void log_format_free(struct log_format *format);

/* False if the line does not fit. `fields` starts zeroed. */
bool log_format_split(const struct log_format *format, struct span text, struct log_fields *fields);
