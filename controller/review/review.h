/* Plays access logs against the present and the proposed sites, and sums up what would change. */
#pragma once

#include "controller/sim/input/log_stream.h"
#include "controller/treatment/site_list.h"

struct review;

/* `host` is for the lines that name none; if it is NULL, those are skipped. All must outlast it. */
struct review *review_create(struct site_list *present, struct site_list *proposed,
                             const char *host);

bool review_play(struct review *review, const char *path, const struct log_format *format,
                 const struct observer *observer, struct error *error);

/* docs/reference/surrogatectl.md gives its fields. NULL if no request was for a tested site. */
json_t *review_report(const struct review *review, struct error *error);

void review_free(struct review *review);
