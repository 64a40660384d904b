/*
 * The log formats whose fields stand in a fixed order. Each function is false if the line is not of
 * its format. A NUL follows `text`, and `fields` starts zeroed.
 */
#pragma once

#include "controller/sim/input/log_fields.h"

/* Common and Combined, perhaps with the host among the first words, and surrogated's own. */
bool log_text_common(struct span text, struct log_fields *fields);

/* "option httplog" and "option httpslog", after any prefix of syslog's. */
bool log_text_haproxy(struct span text, struct log_fields *fields);

/* Squid's native format. */
bool log_text_squid(struct span text, struct log_fields *fields);
