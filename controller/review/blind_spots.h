/* What playing a log has not tested. */
#pragma once

#include "controller/treatment/site_list.h"

/* How many of the requests that were played lacked each of these in their log. */
struct log_gaps {
    size_t host;
    size_t client;
    size_t scheme;
    size_t referer;
    size_t agent;
    size_t order; /* their time is well before that of an earlier line */
};

/* Appends sentences about the sites that are tested. */
void blind_spots_add_notes(json_t *notes, const struct site_list *present,
                           const struct site_list *proposed, const struct log_gaps *gaps);

/*
 * Appends {"site", "side", "rule", "reads": [...], "changed"} for each rule that reads what the log
 * lacks. It has changed unless the same site in `other` has just the same rule.
 */
void blind_spots_add_untested(json_t *rows, const struct site_list *list,
                              const struct site_list *other, const char *side,
                              const struct log_gaps *gaps);

/* Appends {"site", "side", "rule"} for each rule that no request matched. */
void blind_spots_add_unmatched(json_t *rows, const struct site_list *list, const char *side);
